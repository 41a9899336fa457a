#include <algorithm>
#include <string>

#include "iqp/inverse_qp/jacobian/low_rank/estimate_operator.hpp"
#include "iqp/linalg/conjugate_gradient.hpp"
#include "iqp/linalg/sparse_cholesky.hpp"

namespace iqp {
namespace {

class SparseEstimate final : public EstimateOperator {
 public:
  SparseEstimate(const SparseMatrix& G0, double max_entries)
      : G0_(G0), diagonal_(G0.diagonal()), ordering_(G0, entry_budget(max_entries)) {
    if (ordering_.entries > max_entries && !dominant()) {
      throw UnsuitableEstimate("the sparse Cholesky factor of G0 fills in to more than " +
                               std::to_string(static_cast<long long>(max_entries)) + " entries");
    }
    iterative_ = ordering_.entries > entry_budget(max_entries);
  }

  void multiply(VectorView x, VectorRef out) const override {
    out = sparse_transposed_product(G0_, x);
  }
  Vector diagonal() const override { return diagonal_; }
  double factor_cost() const override {
    return iterative_ ? 0 : 4 + ordering_.flops / (4 * ordering_.entries);
  }
  double factor_size() const override { return 2 * ordering_.entries; }

  ShiftedSolver factor(double shift) const override {
    if (iterative_) {
      return [this, shift](VectorRef x) {
        const auto apply = [&](const Vector& v) {
          Vector image(v.size());
          multiply(v, image);
          return image += shift * v;
        };
        solve_by_products(apply, diagonal_.array() + shift, x);
      };
    }
    if (diagonal_.minCoeff() + shift <= 0) return {};
    auto cholesky = std::make_shared<SparseCholesky<double>>(ordering_);
    if (!cholesky->factor(G0_, shift)) return {};
    return [cholesky](VectorRef x) { cholesky->solve(x); };
  }

  SignedFactor signed_factor(double shift, Index most_negative) const override {
    if (iterative_) return {factor(shift), 0, Matrix(G0_.rows(), 0), 0};
    auto cholesky = std::make_shared<SparseCholesky<double>>(ordering_);
    cholesky->factor(G0_, shift);
    const Index count = cholesky->negative_count();
    if (count > most_negative) return {};
    return {[cholesky](VectorRef x) { cholesky->solve(x); }, count, cholesky->negative_directions(),
            cholesky->size_of_terms()};
  }

 private:
  // Whether G0 is so diagonally dominant that conjugate gradients converge within their step limit.
  bool dominant() const {
    constexpr double kMargin = 1e-3;
    const Vector row_sums = G0_.cwiseAbs() * Vector::Ones(G0_.cols());
    return (row_sums.array() <= (2 - kMargin) * diagonal_.array()).all();
  }

  double entry_budget(double max_entries) const {
    constexpr double kTolerableFill = 10;
    return dominant() ? std::min(max_entries, kTolerableFill * (G0_.nonZeros() + G0_.cols()))
                      : max_entries;
  }

  SparseMatrix G0_;
  Vector diagonal_;
  SparseOrdering ordering_;
  bool iterative_ = false;
};

}  // namespace

std::unique_ptr<EstimateOperator> sparse_estimate(const SparseMatrix& G0, double max_entries) {
  return std::make_unique<SparseEstimate>(G0, max_entries);
}

}  // namespace iqp

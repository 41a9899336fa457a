#include <algorithm>

#include "iqp/inverse_qp/jacobian/low_rank/estimate_operator.hpp"
#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/lapack.hpp"

namespace iqp {
namespace {

using lapack::Op;

class FactorEstimate final : public EstimateOperator {
 public:
  FactorEstimate(const MatrixView& exposures, Vector signs, Vector specific)
      : exposures_(exposures), signs_(std::move(signs)), specific_(std::move(specific)) {}

  void multiply(VectorView x, VectorRef out) const override {
    const Vector factors = lapack::product(Op::kPlain, exposures_, x).cwiseProduct(signs_);
    out = specific_.cwiseProduct(x);
    lapack::gemv(Op::kTransposed, 1, exposures_, factors, 1, out);
  }

  Vector diagonal() const override {
    Vector sum = specific_;
    for (Index j = 0; j < sum.size(); ++j) sum[j] += exposures_.col(j).cwiseAbs2().dot(signs_);
    return sum;
  }

  double factor_cost() const override { return 1 + exposures_.rows() / 25.0; }
  double factor_size() const override { return specific_.size(); }

  ShiftedSolver factor(double shift) const override { return signed_factor(shift, 0).solve; }

  // Woodbury's identity, and Sylvester's law of inertia for the count.
  SignedFactor signed_factor(double shift, Index most_negative) const override {
    const Vector shifted = specific_.array() + shift;
    const Index negative_terms = (shifted.array() < 0).count() + (signs_.array() < 0).count();
    if (negative_terms > signs_.size() + most_negative || (shifted.array() == 0).any()) return {};
    Matrix vectors = capacitance(shifted);
    if (!vectors.allFinite()) return {};
    Vector values = eigendecompose(vectors);
    if (negative_terms == 0) values = values.cwiseMax(1);
    const Index count = negative_terms - (values.array() < 0).count();
    if (count < 0 || count > most_negative || (values.array() == 0).any()) return {};
    const ShiftedSolver solve = [this, shifted, values, vectors](VectorRef x) {
      x.array() /= shifted.array();
      Vector factors = lapack::product(Op::kPlain, exposures_, x);
      factors = lapack::product(Op::kTransposed, vectors, factors).cwiseQuotient(values);
      factors = lapack::product(Op::kPlain, vectors, factors);
      x.array() *= shifted.array();
      lapack::gemv(Op::kTransposed, -1, exposures_, factors, 1, x);
      x.array() /= shifted.array();
    };
    Matrix directions = count > 0 ? subtracted_vectors(shifted, negative_terms) : Matrix();
    for (Index k = 0; k < directions.cols(); ++k) solve(directions.col(k));
    return {solve, count, std::move(directions), 0};
  }

 private:
  Matrix subtracted_vectors(const Vector& shifted, Index count) const {
    Matrix columns = Matrix::Zero(shifted.size(), count);
    for (Index j = 0; j < shifted.size(); ++j) {
      if (shifted[j] < 0) columns(j, --count) = 1;
    }
    for (Index k = 0; k < signs_.size(); ++k) {
      if (signs_[k] < 0) columns.col(--count) = exposures_.row(k).transpose();
    }
    return columns;
  }

  // diag(signs) + exposures·diag(shifted)⁻¹·exposuresᵀ, summed over panels that fit in cache.
  Matrix capacitance(const Vector& shifted) const {
    constexpr Index kPanel = 1024;
    const Index k = exposures_.rows(), n = exposures_.cols();
    Matrix sum = Matrix::Zero(k, k), panel;
    sum.diagonal() = signs_;
    for (Index start = 0; start < n; start += kPanel) {
      const Index width = std::min(kPanel, n - start);
      const Vector scale = shifted.segment(start, width).cwiseInverse().cwiseMax(0).cwiseSqrt();
      panel.noalias() = exposures_.middleCols(start, width) * scale.asDiagonal();
      lapack::syrk(Op::kPlain, panel, 1, sum);
    }
    for (Index j = 0; j < n; ++j) {
      if (shifted[j] < 0)
        lapack::syr2k(exposures_.col(j) / (2 * shifted[j]), exposures_.col(j), sum);
    }
    return sum;
  }

  MatrixView exposures_;
  Vector signs_, specific_;
};

}  // namespace

std::unique_ptr<EstimateOperator> factor_estimate(const MatrixView& exposures, Vector signs,
                                                  Vector specific) {
  return std::make_unique<FactorEstimate>(exposures, std::move(signs), std::move(specific));
}

}  // namespace iqp

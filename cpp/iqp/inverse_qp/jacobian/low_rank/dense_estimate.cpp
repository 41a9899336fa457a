#include "iqp/inverse_qp/jacobian/low_rank/estimate_operator.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/signed_cholesky.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {
namespace {

class DenseEstimate final : public EstimateOperator {
 public:
  explicit DenseEstimate(const MatrixView& G0) : G0_(G0) {}

  void multiply(VectorView x, VectorRef out) const override { lapack::symv(G0_, x, out); }
  Vector diagonal() const override { return G0_.diagonal(); }
  double factor_cost() const override { return 2 + G0_.rows() / 100.0; }
  double factor_size() const override { return G0_.size(); }
  int unpreconditioned_steps() const override { return G0_.rows() < 500 ? 0 : G0_.rows() / 8; }

  ShiftedSolver factor(double shift) const override {
    // The diagonal shows most indefinite matrices, and spares the copy.
    if (G0_.diagonal().minCoeff() + shift <= 0) return {};
    const auto lower = shifted(shift);
    if (!lapack::cholesky(*lower)) return {};
    return [lower](VectorRef x) { lapack::cholesky_solve(*lower, x); };
  }

  SignedFactor signed_factor(double shift, Index most_negative) const override {
    const auto lower = shifted(shift);
    const auto negative = signed_cholesky(*lower, most_negative);
    if (!negative) return {};
    const Index n = G0_.rows(), count = negative->size();
    Matrix directions = Matrix::Zero(n, count);
    Vector terms = diagonal().cwiseAbs();
    for (Index k = 0; k < count; ++k) {
      const Index j = (*negative)[k];
      directions(j, k) = 1;
      lapack::trsv(lapack::Op::kTransposed, lower->topLeftCorner(j + 1, j + 1),
                   directions.col(k).head(j + 1));
      terms.tail(n - j) += 2 * lower->col(j).tail(n - j).cwiseAbs2();
    }
    const auto solve = [lower, flipped = *negative](VectorRef x) {
      lapack::trsv(lapack::Op::kPlain, *lower, x);
      for (const Index j : flipped) x[j] = -x[j];
      lapack::trsv(lapack::Op::kTransposed, *lower, x);
    };
    return {solve, count, std::move(directions), terms.maxCoeff()};
  }

 private:
  std::shared_ptr<Matrix> shifted(double shift) const {
    auto lower = std::make_shared<Matrix>(large_matrix(G0_.rows(), G0_.cols()));
    copy_lower(G0_, *lower);
    lower->diagonal().array() += shift;
    return lower;
  }

  MatrixView G0_;
};

}  // namespace

std::unique_ptr<EstimateOperator> dense_estimate(const MatrixView& G0) {
  return std::make_unique<DenseEstimate>(G0);
}

}  // namespace iqp

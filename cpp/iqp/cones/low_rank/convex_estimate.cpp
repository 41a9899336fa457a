#include "iqp/cones/low_rank/convex_estimate.hpp"

#include <algorithm>
#include <string>

#include "iqp/linalg/conjugate_gradient.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/sparse_cholesky.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {
namespace {

using lapack::Op;

class DenseEstimate final : public ConvexEstimate {
 public:
  explicit DenseEstimate(const MatrixView& G0) : G0_(G0) {}

  void multiply(VectorView x, VectorRef out) const override { lapack::symv(G0_, x, out); }
  Vector diagonal() const override { return G0_.diagonal(); }
  double factor_cost() const override { return 2 + G0_.rows() / 100.0; }

  ShiftedSolver factor(double shift) const override {
    // Most indefinite matrices give themselves away before the copy.
    if (G0_.diagonal().minCoeff() + shift <= 0) return {};
    auto lower = std::make_shared<Matrix>(large_matrix(G0_.rows(), G0_.cols()));
    copy_lower(G0_, *lower);
    lower->diagonal().array() += shift;
    if (!lapack::cholesky(*lower)) return {};
    return [lower](VectorRef x) { lapack::cholesky_solve(*lower, x); };
  }

 private:
  MatrixView G0_;
};

class FactorEstimate final : public ConvexEstimate {
 public:
  FactorEstimate(const MatrixView& exposures, Vector specific)
      : exposures_(exposures), specific_(std::move(specific)) {}

  void multiply(VectorView x, VectorRef out) const override {
    Vector factors(exposures_.rows());
    lapack::gemv(Op::kPlain, 1, exposures_, x, 0, factors);
    out = specific_.cwiseProduct(x);
    lapack::gemv(Op::kTransposed, 1, exposures_, factors, 1, out);
  }

  Vector diagonal() const override {
    return exposures_.colwise().squaredNorm().transpose() + specific_;
  }

  double factor_cost() const override { return 1 + exposures_.rows() / 25.0; }

  // Woodbury's identity. A floor on the eigenvalues can leave a few specific variances negative;
  // the matrix is then definite when the capacitance has as many negative eigenvalues.
  ShiftedSolver factor(double shift) const override {
    const Vector shifted = specific_.array() + shift;
    const Index negative = (shifted.array() < 0).count();
    if (negative > exposures_.rows() || (shifted.array() == 0).any()) return {};
    Matrix vectors = capacitance(shifted);
    if (!vectors.allFinite()) return {};
    Vector values = lapack::eigendecompose(vectors);
    if (negative > 0 && (values.array() <= 0).count() != negative) return {};
    if (negative == 0) values = values.cwiseMax(1);
    return [this, shifted, values, vectors](VectorRef x) {
      Vector factors(values.size());
      x.array() /= shifted.array();
      lapack::gemv(Op::kPlain, 1, exposures_, x, 0, factors);
      factors = lapack::product(Op::kTransposed, vectors, factors).cwiseQuotient(values);
      factors = lapack::product(Op::kPlain, vectors, factors);
      x.array() *= shifted.array();
      lapack::gemv(Op::kTransposed, -1, exposures_, factors, 1, x);
      x.array() /= shifted.array();
    };
  }

 private:
  // I + exposures·diag(shifted)⁻¹·exposuresᵀ, summed over panels that fit in cache.
  Matrix capacitance(const Vector& shifted) const {
    constexpr Index kPanel = 1024;
    const Index k = exposures_.rows(), n = exposures_.cols();
    Matrix sum = Matrix::Identity(k, k), panel;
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
  Vector specific_;
};

class SparseEstimate final : public ConvexEstimate {
 public:
  SparseEstimate(const SparseMatrix& G0, double max_entries)
      : G0_(G0), diagonal_(G0.diagonal()), ordering_(G0, entry_budget(max_entries)) {
    if (ordering_.entries > max_entries && !dominant()) {
      throw UnsuitableEstimate("the sparse Cholesky factor of G0 fills in to more than " +
                               std::to_string(static_cast<long long>(max_entries)) + " entries");
    }
    iterative_ = ordering_.entries > entry_budget(max_entries);
  }

  void multiply(VectorView x, VectorRef out) const override { out.noalias() = G0_.transpose() * x; }
  Vector diagonal() const override { return diagonal_; }
  double factor_cost() const override {
    return iterative_ ? 0 : 4 + ordering_.flops / (4 * ordering_.entries);
  }

  ShiftedSolver factor(double shift) const override {
    if (iterative_) {
      return [this, shift](VectorRef x) {
        const auto apply = [&](const Vector& v, Vector& out) {
          multiply(v, out);
          out += shift * v;
        };
        conjugate_gradient(apply, diagonal_.array() + shift, x);
      };
    }
    auto cholesky = std::make_shared<SparseCholesky<double>>(ordering_);
    if (!cholesky->factor(G0_, shift)) return {};
    return [cholesky](VectorRef x) { cholesky->solve(x); };
  }

 private:
  // With this margin G0 is definite, and conjugate gradients converge within their step limit.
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

std::unique_ptr<ConvexEstimate> dense_estimate(const MatrixView& G0) {
  return std::make_unique<DenseEstimate>(G0);
}

std::unique_ptr<ConvexEstimate> factor_estimate(const MatrixView& exposures, Vector specific) {
  return std::make_unique<FactorEstimate>(exposures, std::move(specific));
}

std::unique_ptr<ConvexEstimate> sparse_estimate(const SparseMatrix& G0, double max_entries) {
  return std::make_unique<SparseEstimate>(G0, max_entries);
}

}  // namespace iqp

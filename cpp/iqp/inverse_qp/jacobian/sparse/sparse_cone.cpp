#include "iqp/inverse_qp/jacobian/sparse/sparse_cone.hpp"

#include <cmath>

namespace iqp {

// The two eigenvalues are those of Gauss's rule for the variable's spectral measure.
SparseCone::SparseCone(const OrderedEstimate& G0, const Vector& x0, double error)
    : x0_(x0),
      pattern_(G0.matrix, G0.ordering),
      coarse_(G0, pattern_, G0.factor_count(HUGE_VAL), x0),
      fine_(G0, pattern_, G0.factor_count(error), x0),
      places_(2, x0.size()) {
  constexpr int kSizes = 64;  // of each sign, falling by √2 at a time
  eigenvalues_ = Vector::NullaryExpr(2 * kSizes, [&](Index k) {
    return (k % 2 ? -1 : 1) * G0.radius * std::exp2(-0.5 * (k / 2));
  });
  const Vector centers = G0.matrix.diagonal();
  for (Index j = 0; j < x0.size(); ++j) {
    const double spread =
        std::sqrt(std::max(G0.matrix.col(j).squaredNorm() - centers[j] * centers[j], 0.0));
    for (const int side : {0, 1}) {
      const double value = centers[j] + (side ? spread : -spread);
      places_(side, j) = 2 * std::lround(std::clamp(-2 * std::log2(std::abs(value) / G0.radius),
                                                    0.0, kSizes - 1.0)) +
                         (value < 0);
    }
  }
}

void SparseCone::evaluate(const Vector& z, double, double allowed_error, Vector& gradient) {
  SparseProjection& rule = x0_.norm() * coarse_.error() < allowed_error ? coarse_ : fine_;
  rule.move_to(z_ = z);
  gradient = (last_ = &rule)->times_x0();
}

// The correction is that of BFGS along x0, where H may be as small as the identity.
void SparseCone::linearize() {
  constexpr double kMostBound = 0.3;  // the rule's errors alternate in sign, and mostly cancel
  coarse_.move_to(z_);
  // H is least on negative eigenvectors, where it has only what the positive part of x0 adds.
  const double least =
      coarse_.jacobian_at(Vector::Constant(1, eigenvalues_.minCoeff()))[0] - 1 + identity_;
  const bool is_enough = coarse_.jacobian_error() < kMostBound * least;

  if (!is_enough) fine_.move_to(z_);
  linearized_ = is_enough ? &coarse_ : &fine_;
  const Vector values = linearized_->jacobian_at(eigenvalues_);
  diagonal_ = (values(places_.row(0)) + values(places_.row(1))) / 2;
  correction_.vectors.resize(x0_.size(), 2);
  correction_.vectors << linearized_->jacobian_times_x0(), diagonal_.cwiseProduct(x0_);
  const Vector forms = (correction_.vectors.transpose() * x0_).cwiseMax(x0_.squaredNorm());
  correction_.weights = Vector{{1 / forms[0], -1 / forms[1]}}.asDiagonal();
}

}  // namespace iqp

#include "iqp/inverse_qp/jacobian/arrowhead/projection.hpp"

#include <algorithm>
#include <cmath>

namespace iqp {

using lapack::Op;

Projection::Projection(const std::shared_ptr<ArrowheadBasis>& basis, const ArrowheadCone& cone)
    : basis_(basis), coordinates_(cone.projection_factors()) {
  Vector column = basis_->signed_length() * coordinates_.col(coordinates_.cols() / 2);
  column[0] *= 2;
  times_x0_ = basis_->restore(0, 0, column);
  basis->release_inner_factor();
}

// Beyond its first row and column, G − G0 = diag(max(−d, 0)) + left·rightᵀ + right·leftᵀ.
std::optional<double> Projection::change_norm() const {
  constexpr double kLeastShare = 1e-5;
  const Arrowhead& G0 = basis_->arrowhead();
  const Index m = G0.diagonal.size(), width = coordinates_.cols() / 2;
  const double corner = 2 * coordinates_(0, width) - G0.corner;
  const Vector lift = (-G0.diagonal).cwiseMax(0);
  double square = corner * corner + lift.squaredNorm() +
                  2 * (coordinates_.col(width).tail(m) - G0.border).squaredNorm();
  Matrix gram(2 * width, 2 * width);
  lapack::syrk(Op::kTransposed, coordinates_.bottomRows(m), 0, gram);
  const auto at = [&](Index i, Index j) { return gram(std::max(i, j), std::min(i, j)); };
  double lengths = 0;
  for (Index k = 1; k < width; ++k) {
    lengths += at(k, k) + at(width + k, width + k);
    square +=
        4 * lift.dot(coordinates_.col(k).tail(m).cwiseProduct(coordinates_.col(width + k).tail(m)));
    for (Index l = 1; l < width; ++l) {
      square += 2 * (at(k, l) * at(width + k, width + l) + at(k, width + l) * at(l, width + k));
    }
  }
  if (!(square > kLeastShare * lengths * lengths)) return std::nullopt;
  return std::sqrt(square);
}

// Only the smaller of the spectrum's positive and negative halves is rotated back.
ProjectionFactors Projection::factors() const {
  const Vector& d = basis_->arrowhead().diagonal;
  constexpr double kUnitRounding = 1e-16;
  const double negligible = d.size() > 0 ? kUnitRounding * d.cwiseAbs().maxCoeff() : 0;
  const Index positive = (d.array() > negligible).count();
  const Index negative = (d.array() < -negligible).count();
  const bool adds_to_G0 = negative < positive;
  const Index width = std::min(positive, negative), first = adds_to_G0 ? 0 : d.size() - width;

  Matrix coordinates = coordinates_;
  if (adds_to_G0) {
    Vector first_column = basis_->arrowhead().first_column();
    first_column[0] /= 2;
    coordinates.col(coordinates.cols() / 2) -= first_column;
  }
  Matrix columns = basis_->restore(first + 1, width, coordinates);
  for (Index j = 0; j < width; ++j) columns.col(j) *= std::sqrt(std::abs(d[first + j]));
  return {std::move(columns), width, adds_to_G0};
}

}  // namespace iqp

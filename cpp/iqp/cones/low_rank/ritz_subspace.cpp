#include "iqp/cones/low_rank/ritz_subspace.hpp"

#include <algorithm>

#include "iqp/linalg/lapack.hpp"

namespace iqp {
namespace {

using lapack::Op;

constexpr Index kCapacity = 12;
constexpr Index kKept = 4;

}  // namespace

RitzSubspace::RitzSubspace(const ConvexEstimate& G0, const Vector& x0)
    : G0_(G0),
      x0_(x0),
      basis_(large_matrix(x0.size(), kCapacity)),
      images_(large_matrix(x0.size(), kCapacity)),
      projected_(kCapacity, kCapacity),
      x_coordinates_(kCapacity),
      z_coordinates_(kCapacity),
      ritz_(Vector::Zero(kCapacity)),
      previous_ritz_(ritz_) {}

Vector RitzSubspace::coordinates_of(const Vector& vector) const {
  Vector coordinates(size_);
  lapack::gemv(Op::kTransposed, 1, basis_.leftCols(size_), vector, 0, coordinates);
  return coordinates;
}

void RitzSubspace::move_to(const Vector& z) {
  z_ = z;
  z_coordinates_.head(size_) = coordinates_of(z);
}

bool RitzSubspace::expand(Vector& direction) {
  if (size_ == std::min(kCapacity, x0_.size())) return false;
  // Gram–Schmidt is orthogonal to rounding once a pass removes little.
  double length = direction.norm();
  for (int pass = 0;; ++pass) {
    if (pass == 3 || !(length > 0) || !std::isfinite(length)) return false;
    lapack::gemv(Op::kPlain, -1, basis_.leftCols(size_), coordinates_of(direction), 1, direction);
    const double before = length;
    length = direction.norm();
    if (length > before / 2) break;
  }
  const Index last = size_++;
  basis_.col(last) = direction / length;
  G0_.multiply(basis_.col(last), images_.col(last));
  lapack::gemv(Op::kTransposed, 1, basis_.leftCols(size_), images_.col(last), 0,
               projected_.col(last).head(size_));
  projected_.row(last).head(last) = projected_.col(last).head(last).transpose();
  x_coordinates_[last] = basis_.col(last).dot(x0_);
  z_coordinates_[last] = basis_.col(last).dot(z_);
  return true;
}

void RitzSubspace::make_room(Index wanted, const Vector& keep) {
  if (size_ + wanted <= kCapacity || x0_.size() <= kCapacity) return;
  Matrix rotation(size_, kKept);
  rotation.col(0) = ritz_.head(size_);
  rotation.col(1) = previous_ritz_.head(size_);
  rotation.col(2) = x_coordinates_.head(size_);
  rotation.col(3) = coordinates_of(keep).stableNormalized();
  lapack::orthonormalize(rotation);

  constexpr Index kPanel = 2048;
  Matrix panel;
  for (Matrix* columns : {&basis_, &images_}) {
    for (Index start = 0; start < columns->rows(); start += kPanel) {
      auto rows = columns->middleRows(start, std::min(kPanel, columns->rows() - start));
      panel.resize(rows.rows(), kKept);
      lapack::gemm(Op::kPlain, Op::kPlain, 1, rows.leftCols(size_), rotation, 0, panel);
      rows.leftCols(kKept) = panel;
    }
  }
  const Matrix half =
      lapack::product(Op::kPlain, Op::kPlain, projected_.topLeftCorner(size_, size_), rotation);
  lapack::gemm(Op::kTransposed, Op::kPlain, 1, rotation, half, 0,
               projected_.topLeftCorner(kKept, kKept));
  for (Vector* coordinates : {&x_coordinates_, &z_coordinates_, &ritz_, &previous_ritz_}) {
    const Vector rotated = lapack::product(Op::kTransposed, rotation, coordinates->head(size_));
    coordinates->setZero();
    coordinates->head(kKept) = rotated;
  }
  size_ = kKept;
}

double RitzSubspace::lowest_value() {
  Matrix matrix = projected_.topLeftCorner(size_, size_);
  lapack::syr2k(z_coordinates_.head(size_) / -2, x_coordinates_.head(size_), matrix);
  value_ = lapack::eigendecompose(matrix)[0];
  previous_ritz_ = ritz_;
  ritz_.head(size_) = matrix.col(0);
  return value_;
}

void RitzSubspace::lowest_vector(Vector& v, Vector& residual) const {
  v.resize(x0_.size());
  lapack::gemv(Op::kPlain, 1, basis_.leftCols(size_), ritz_.head(size_), 0, v);
  residual = -value_ * v - x0_.dot(v) / 2 * z_ - z_.dot(v) / 2 * x0_;
  lapack::gemv(Op::kPlain, 1, images_.leftCols(size_), ritz_.head(size_), 1, residual);
}

}  // namespace iqp

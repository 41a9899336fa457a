#include "iqp/inverse_qp/jacobian/low_rank/ritz_subspace.hpp"

#include <algorithm>

#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

RitzSubspace::RitzSubspace(const EstimateOperator& G0, const Vector& x0, Index tracked)
    : G0_(G0),
      x0_(x0),
      tracked_(tracked),
      highest_kept_(G0.unpreconditioned_steps() > 0 ? 8 : 0),
      capacity_(8 + 4 * tracked + 3 * highest_kept_),
      basis_(large_matrix(x0.size(), capacity_)),
      images_(large_matrix(x0.size(), capacity_)),
      projected_(capacity_, capacity_),
      x_coordinates_(capacity_),
      z_coordinates_(capacity_),
      kept_(Matrix::Zero(capacity_, 2 * tracked + highest_kept_)) {}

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
  if (size_ == std::min(capacity_, x0_.size())) return false;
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

bool RitzSubspace::make_room(Index wanted, const Vector& keep) {
  if (size_ + wanted <= capacity_ || x0_.size() <= capacity_) return false;
  const Index width = kept_.cols() + 2;
  Matrix rotation(size_, width);
  rotation.leftCols(width - 2) = kept_.topRows(size_);
  rotation.col(width - 2) = x_coordinates_.head(size_);
  rotation.col(width - 1) = coordinates_of(keep).stableNormalized();
  lapack::orthonormalize(rotation);

  constexpr Index kPanel = 2048;
  Matrix panel;
  for (Matrix* columns : {&basis_, &images_}) {
    for (Index start = 0; start < columns->rows(); start += kPanel) {
      auto rows = columns->middleRows(start, std::min(kPanel, columns->rows() - start));
      panel.resize(rows.rows(), width);
      lapack::gemm(Op::kPlain, Op::kPlain, 1, rows.leftCols(size_), rotation, 0, panel);
      rows.leftCols(width) = panel;
    }
  }
  const Matrix half =
      lapack::product(Op::kPlain, Op::kPlain, projected_.topLeftCorner(size_, size_), rotation);
  lapack::gemm(Op::kTransposed, Op::kPlain, 1, rotation, half, 0,
               projected_.topLeftCorner(width, width));
  const auto rotate = [&](VectorRef coordinates) {
    const Vector rotated = lapack::product(Op::kTransposed, rotation, coordinates.head(size_));
    coordinates.setZero();
    coordinates.head(width) = rotated;
  };
  rotate(x_coordinates_);
  rotate(z_coordinates_);
  for (Index j = 0; j < kept_.cols(); ++j) rotate(kept_.col(j));
  size_ = width;
  return true;
}

const Vector& RitzSubspace::ritz_values() {
  Matrix matrix = projected_.topLeftCorner(size_, size_);
  lapack::syr2k(z_coordinates_.head(size_) / -2, x_coordinates_.head(size_), matrix);
  values_ = eigendecompose(matrix);
  for (Index j = 0; j < std::min(tracked_, size_); ++j) {
    kept_.col(tracked_ + j) = kept_.col(j);
    kept_.col(j).head(size_) = matrix.col(j);
  }
  for (Index j = 0; j < std::min(highest_kept_, size_); ++j) {
    kept_.col(2 * tracked_ + j).head(size_) = matrix.col(size_ - 1 - j);
  }
  return values_;
}

void RitzSubspace::ritz_vector(Index place, Vector& v, Vector& residual) const {
  v.resize(x0_.size());
  lapack::gemv(Op::kPlain, 1, basis_.leftCols(size_), kept_.col(place).head(size_), 0, v);
  residual = -values_[place] * v - x0_.dot(v) / 2 * z_ - z_.dot(v) / 2 * x0_;
  lapack::gemv(Op::kPlain, 1, images_.leftCols(size_), kept_.col(place).head(size_), 1, residual);
}

}  // namespace iqp

#include "iqp/inverse_qp/jacobian/arrowhead/eigenbasis.hpp"

#include <algorithm>

#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {

using lapack::Op;

Eigenbasis::Eigenbasis(MatrixView G0) : vectors_(large_matrix(G0.rows(), G0.cols())) {
  copy_lower(G0, vectors_);
  values_ = eigendecompose(vectors_);
}

Matrix Eigenbasis::rotate(MatrixView columns) const {
  constexpr Index kWide = 4;
  if (columns.cols() < kWide)
    return lapack::product(Op::kTransposed, Op::kPlain, vectors_, columns);
  std::unique_lock lock(mutex_);
  const auto last = last_rotation_;
  lock.unlock();
  if (last && last->first.cols() == columns.cols() && last->first == columns) return last->second;
  Matrix rotated = lapack::product(Op::kTransposed, Op::kPlain, vectors_, columns);
  lock.lock();
  last_rotation_ = std::make_shared<const std::pair<Matrix, Matrix>>(columns, rotated);
  return rotated;
}

}  // namespace iqp

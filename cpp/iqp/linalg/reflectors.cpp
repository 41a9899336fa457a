#include "iqp/linalg/reflectors.hpp"

#include <algorithm>

namespace iqp {

using lapack::Op;

Reflectors::Reflectors(Matrix a, Vector& diagonal, Vector& subdiagonal) : vectors_(std::move(a)) {
  Vector tau(vectors_.rows() - 1);
  diagonal.resize(vectors_.rows());
  subdiagonal.setZero(vectors_.rows());
  lapack::sytrd(vectors_, diagonal, subdiagonal, tau);
  group(tau);
}

// Wider blocks than dormtr's, built once, keep every later product at gemm speed.
void Reflectors::group(const Vector& tau) {
  const Index n = tau.size();
  const Index widest = n < 400 ? 32 : 96;
  for (Index start = 0; start < n; start += widest) {
    const Index width = std::min(widest, n - start);
    for (Index j = 0; j < width; ++j) {
      auto column = vectors_.col(start + j).tail(n - start);
      column.head(j).setZero();
      column[j] = 1;
      if (tau[start + j] == 0) column.setZero();
    }
    Matrix lower = Matrix::Zero(width, width);
    lapack::syrk(Op::kTransposed, block_vectors(start, width), 0, lower);
    for (Index j = 0; j < width; ++j) lower(j, j) = tau[start + j] == 0 ? 1 : 1 / tau[start + j];
    blocks_.push_back({start, std::move(lower)});
  }
}

MatrixView Reflectors::block_vectors(Index start, Index width) const {
  return vectors_.block(start + 1, start, vectors_.rows() - start - 1, width);
}

void Reflectors::apply(Op op, MatrixRef columns) const {
  Matrix overlap;
  const bool forward = op == Op::kTransposed;
  for (std::size_t k = 0; k < blocks_.size(); ++k) {
    const Block& block = blocks_[forward ? k : blocks_.size() - 1 - k];
    const MatrixView vectors = block_vectors(block.start, block.lower.cols());
    auto touched = columns.bottomRows(vectors.rows());
    overlap.resize(columns.cols(), vectors.cols());
    if (columns.cols() <= 2 && columns.rows() > 100) {  // gemm would copy the reflectors
      for (Index j = 0; j < columns.cols(); ++j) {
        Vector weights = lapack::product(Op::kTransposed, vectors, touched.col(j));
        lapack::trsv(forward ? Op::kPlain : Op::kTransposed, block.lower, weights);
        lapack::gemv(Op::kPlain, -1, vectors, weights, 1, touched.col(j));
      }
      continue;
    }
    lapack::gemm(Op::kTransposed, Op::kPlain, 1, touched, vectors, 0, overlap);
    lapack::trsm_right(op, block.lower, overlap);
    lapack::gemm(Op::kPlain, Op::kTransposed, -1, vectors, overlap, 1, touched);
  }
}

}  // namespace iqp

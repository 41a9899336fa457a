#include "iqp/estimator/models/curvatures.hpp"

#include "iqp/linalg/parallel.hpp"
#include "iqp/linalg/simd.hpp"

namespace iqp {

Curvatures::Curvatures(Index size, Index count, int thread_count)
    : threads(thread_count), size_(size), count_(count) {
  for (Index b = 0; b < batch_count(); ++b) {
    batches_.push_back(large_matrix(batch_start(b + 1) - batch_start(b), size_ * (size_ + 1) / 2));
  }
}

void Curvatures::set(const IndexVector& decisions, const Vector& triangles) {
  Matrix& batch = batches_[decisions[0] / kCurvatureBatch];
  batch.middleRows(decisions[0] % kCurvatureBatch, decisions.size()) =
      by_lane(triangles, triangles.size() / batch.cols()).topRows(decisions.size());
}

Matrix Curvatures::apply(const Matrix& changes) const {
  Matrix images(changes.rows(), changes.cols());
  parallel_for(batches_.size(), size_ * changes.size() > kWorkForThreads ? threads : 1,
               [&](Index b) {
                 const Index first = batch_start(b), count = batches_[b].rows();
                 const Matrix in = changes.middleCols(first, count).transpose();
                 Matrix out(count, in.cols());
                 for (Index i = 0; i < in.cols(); ++i) {
                   out.col(i) = entries(b, i, i).cwiseProduct(in.col(i));
                   for (Index j = 0; j < i; ++j) {
                     out.col(i) += entries(b, i, j).cwiseProduct(in.col(j));
                     out.col(j) += entries(b, i, j).cwiseProduct(in.col(i));
                   }
                 }
                 images.middleCols(first, count) = out.transpose();
               });
  return images;
}

Matrix Curvatures::sum() const {
  Matrix sum = Matrix::Zero(size_, size_);
  for (std::size_t b = 0; b < batches_.size(); ++b) {
    for (Index i = 0; i < sum.rows(); ++i) {
      for (Index j = 0; j <= i; ++j) sum(j, i) = sum(i, j) += entries(b, i, j).sum();
    }
  }
  return sum;
}

}  // namespace iqp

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
  parallel_for(
      batches_.size(), size_ * changes.size() > kWorkForThreads ? threads : 1, [&](Index b) {
        const Index first = batch_start(b), count = batches_[b].rows();
        const Matrix in = changes.middleCols(first, count).transpose();
        Matrix out = Matrix::Zero(count, in.cols());
        vectorized([count, n = size_, q = batches_[b].data(), x = in.data(), y = out.data()] {
          for (Index i = 0, e = 0; i < n; ++i) {
            for (Index j = 0; j <= i; ++j, ++e) {
              const double mirrored = j < i;
              simd_loop(count, [=](Index k) {
                y[i * count + k] += q[e * count + k] * x[j * count + k];
                y[j * count + k] += mirrored * q[e * count + k] * x[i * count + k];
              });
            }
          }
        });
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

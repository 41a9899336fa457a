#pragma once

#include <memory>
#include <mutex>

#include "iqp/linalg/types.hpp"

namespace iqp {

// G0 = Q·diag(values)·Qᵀ, for problems that share G0. Threads may use it at once.
class Eigenbasis {
 public:
  explicit Eigenbasis(MatrixView G0);

  const Vector& values() const { return values_; }
  const Matrix& vectors() const { return vectors_; }
  // Qᵀ·columns. The last wide product is remembered, as such problems often share their rows too.
  Matrix rotate(MatrixView columns) const;

 private:
  Matrix vectors_;
  Vector values_;
  mutable std::mutex mutex_;
  mutable std::shared_ptr<const std::pair<Matrix, Matrix>> last_rotation_;
};

}  // namespace iqp

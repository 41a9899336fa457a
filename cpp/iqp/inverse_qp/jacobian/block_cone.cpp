#include "iqp/inverse_qp/jacobian/block_cone.hpp"

#include <algorithm>
#include <cmath>

#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

void BlockCone::add_block(IndexVector members, std::unique_ptr<Cone> cone, Matrix basis) {
  blocks_.push_back({std::move(members), std::move(cone), std::move(basis)});
}

void BlockCone::set_singles(IndexVector members, Vector g0, Vector x0) {
  singles_ = std::move(members);
  roots_ = projected_ = g0_ = std::move(g0);
  x0_ = std::move(x0);
}

void BlockCone::to_bases(VectorRef v) const {
  for (const Block& block : blocks_) {
    scatter(lapack::product(Op::kTransposed, block.basis, gathered(v, block.members)),
            block.members, v);
  }
}

void BlockCone::from_bases(VectorRef v) const {
  for (const Block& block : blocks_) {
    scatter(lapack::product(Op::kPlain, block.basis, gathered(v, block.members)), block.members, v);
  }
}

// A row fills the blocks that it touches, and no others.
SparseMatrix BlockCone::to_bases(const SparseMatrix& normals) const {
  std::vector<const Block*> owner(normals.rows(), nullptr);
  IndexVector place(normals.rows());
  for (const Block& block : blocks_) {
    for (Index k = 0; k < block.members.size(); ++k) {
      owner[block.members[k]] = &block;
      place[block.members[k]] = k;
    }
  }
  SparseMatrix rotated(normals.rows(), normals.cols());
  Vector sums = Vector::Zero(normals.rows());
  std::vector<Index> filled, last_row(normals.rows(), -1);
  for (Index row = 0; row < normals.cols(); ++row) {
    filled.clear();
    const auto add = [&](Index j, double value) {
      if (std::exchange(last_row[j], row) != row) filled.push_back(j);
      sums[j] += value;
    };
    for (SparseMatrix::InnerIterator entry(normals, row); entry; ++entry) {
      const Block* block = owner[entry.row()];
      if (block == nullptr) add(entry.row(), entry.value());
      for (Index k = 0; block != nullptr && k < block->members.size(); ++k) {
        add(block->members[k], entry.value() * block->basis(place[entry.row()], k));
      }
    }
    std::sort(filled.begin(), filled.end());
    rotated.startVec(row);
    for (const Index j : filled) rotated.insertBack(j, row) = std::exchange(sums[j], 0);
  }
  rotated.finalize();
  return rotated;
}

Vector BlockCone::diagonal_in_bases(Vector weights) const {
  for (const Block& block : blocks_) {
    const Matrix squares = block.basis.cwiseAbs2();
    scatter(lapack::product(Op::kTransposed, squares, gathered(weights, block.members)),
            block.members, weights);
  }
  return weights;
}

void BlockCone::gather(const Block& block, VectorView whole, Vector& part) const {
  part = gathered(whole, block.members);
  if (works_in_bases_ || block.basis.size() == 0) return;
  work_ = part;
  lapack::gemv(Op::kTransposed, 1, block.basis, work_, 0, part);
}

const Vector& BlockCone::rotated_back(const Block& block, const Vector& part) const {
  if (works_in_bases_ || block.basis.size() == 0) return part;
  work_.resize(part.size());
  lapack::gemv(Op::kPlain, 1, block.basis, part, 0, work_);
  return work_;
}

void BlockCone::evaluate(const Vector& z, double smoothing, double allowed_error,
                         Vector& gradient) {
  gradient.setZero(z.size());
  const double share = allowed_error / std::sqrt(std::max<std::size_t>(blocks_.size(), 1));
  for (const Block& block : blocks_) {
    gather(block, z, in_);
    block.cone->evaluate(in_, smoothing, share, out_);
    scatter(rotated_back(block, out_), block.members, gradient);
  }
  smoothing_ = smoothing;
  for (Index k = 0; k < singles_.size(); ++k) {
    const double entry = g0_[k] - z[singles_[k]] * x0_[k];
    const double root = roots_[k] = std::sqrt(entry * entry + smoothing * smoothing) + kTinyDivisor;
    projected_[k] = (entry > 0 ? root + entry : smoothing * smoothing / (root - entry)) / 2;
    gradient[singles_[k]] = projected_[k] * x0_[k];
  }
}

double BlockCone::projection_error() const {
  double largest = singles_.size() > 0 ? smoothing_ / 2 : 0;
  for (const Block& block : blocks_) largest = std::max(largest, block.cone->projection_error());
  return largest;
}

void BlockCone::linearize() {
  for (const Block& block : blocks_) {
    block.cone->linearize();
    in_ = block.cone->diagonal();
    if (!works_in_bases_ && block.basis.size() > 0) in_.setConstant(in_.mean());
    scatter(in_, block.members, preconditioner_);
  }
  for (Index k = 0; k < singles_.size(); ++k) {
    preconditioner_[singles_[k]] = 1 + x0_[k] * x0_[k] * projected_[k] / roots_[k];
  }
}

void BlockCone::apply_jacobian(VectorView direction, VectorRef out) const {
  out = preconditioner_.cwiseProduct(direction);
  for (const Block& block : blocks_) {
    gather(block, direction, in_);
    out_.resize(in_.size());
    block.cone->apply_jacobian(in_, out_);
    scatter(rotated_back(block, out_), block.members, out);
  }
}

void BlockCone::add_smoothing_derivative(double step, VectorRef out) const {
  if (step == 0) return;
  for (const Block& block : blocks_) {
    out_.setZero(block.members.size());
    block.cone->add_smoothing_derivative(step, out_);
    const Vector& change = rotated_back(block, out_);
    for (Index k = 0; k < change.size(); ++k) out[block.members[k]] += change[k];
  }
  for (Index k = 0; k < singles_.size(); ++k) {
    out[singles_[k]] += step * x0_[k] * smoothing_ / (2 * roots_[k]);
  }
}

}  // namespace iqp

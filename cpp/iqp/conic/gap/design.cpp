#include "iqp/conic/gap/design.hpp"

#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

Matrix Design::expand(const Vector& theta) const {
  Matrix whole = large_matrix(size(), phi.rows());
  map.unpack(map.change(theta.head(map.count())), whole);
  std::copy(theta.data() + map.count(), theta.data() + count(), whole.col(size()).data());
  whole.col(size()).array() *= is_cost_free.array();
  return whole;
}

Vector Design::contract(const Matrix& whole) const {
  Vector theta(count());
  theta.head(map.count()) = map.coordinates(map.pack(whole));
  std::copy(whole.col(size()).data(), whole.data() + whole.size(), theta.data() + map.count());
  theta.segment(map.count(), size()).array() *= is_cost_free.array();
  return theta;
}

Matrix Design::apply(const Vector& packed, const Vector& theta) const {
  const Index n = size(), width = phi.rows() - n;
  Matrix costs = theta.tail(n * width).reshaped(n, width);
  costs.col(0).array() *= is_cost_free.array();
  Matrix gradients = lapack::product(Op::kPlain, Op::kPlain, costs, phi.bottomRows(width));
  map.add_product(packed, phi.topRows(n), gradients);
  gradients.array().colwise() *= scale.array();
  return gradients;
}

Matrix Design::gradients(const Vector& theta) const {
  return apply(map.matrix(theta.head(map.count())), theta);
}

Matrix Design::gradient_changes(const Vector& direction) const {
  return apply(map.change(direction.head(map.count())), direction);
}

Vector Design::adjoint(Matrix by_decision, Index first) const {
  const Index n = size(), width = phi.rows() - n;
  const auto inputs = phi.middleCols(first, by_decision.cols());
  by_decision.array().colwise() *= scale.array();
  Vector packed = Vector::Zero(map.packed_size()), theta(count());
  map.add_outer(by_decision, inputs.topRows(n), packed);
  theta.head(map.count()) = map.coordinates(packed);
  Eigen::Map<Matrix> costs(theta.data() + map.count(), n, width);
  lapack::gemm(Op::kPlain, Op::kTransposed, 1, by_decision, inputs.bottomRows(width), 0, costs);
  costs.col(0).array() *= is_cost_free.array();
  return theta;
}

}  // namespace iqp

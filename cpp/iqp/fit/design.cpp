#include "iqp/fit/design.hpp"

#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

Matrix Design::beside_costs(const Vector& packed, const Vector& theta) const {
  Matrix whole = large_matrix(size(), phi.rows());
  map.unpack(packed, whole);
  std::copy(theta.data() + map.count(), theta.data() + count(), whole.col(size()).data());
  whole.col(size()).array() *= is_cost_free.array();
  return whole;
}

Matrix Design::expand(const Vector& theta) const {
  return beside_costs(map.change(theta.head(map.count())), theta);
}

Vector Design::contract(const Matrix& whole) const {
  Vector theta(count());
  theta.head(map.count()) = map.coordinates(map.pack(whole));
  std::copy(whole.col(size()).data(), whole.data() + whole.size(), theta.data() + map.count());
  theta.segment(map.count(), size()).array() *= is_cost_free.array();
  return theta;
}

Matrix Design::apply(const Matrix& whole) const {
  Matrix gradients = lapack::product(Op::kPlain, Op::kPlain, whole, phi);
  gradients.array().colwise() *= scale.array();
  return gradients;
}

Matrix Design::gradients(const Vector& theta) const {
  return apply(beside_costs(map.matrix(theta.head(map.count())), theta));
}

Matrix Design::gradient_changes(const Vector& direction) const { return apply(expand(direction)); }

Vector Design::adjoint(Matrix by_decision) const {
  by_decision.array().colwise() *= scale.array();
  return contract(lapack::product(Op::kPlain, Op::kTransposed, by_decision, phi));
}

}  // namespace iqp

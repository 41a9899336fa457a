#include "iqp/conic/one_decision/restricted_cone.hpp"

#include <Eigen/QR>

#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

// Some multiplier has a rank r with r·(r + 1)/2 ≤ the number of parameters (Pataki, 1998).
RestrictedCone::RestrictedCone(const ParameterMap& whole)
    : whole_(whole), added_(2 + 2 * std::sqrt(2 * whole.count())) {
  for (Index b = 0; b < whole.block_count(); ++b) bases_.emplace_back(whole.order(b), 0);
}

bool RestrictedCone::is_small() const {
  constexpr double kLeastSaving = 30;  // as each extension is a whole solve
  double own = 0, whole = 0;
  for (const Matrix& basis : bases_) {
    own += std::pow(std::min(basis.cols() + added_, basis.rows()), 3);
    whole += std::pow(basis.rows(), 3);
  }
  return kLeastSaving * own < whole;
}

bool RestrictedCone::extend(const Vector& theta, double margin) {
  const Vector excess = whole_.above_floor(theta);
  double square = 0;
  for (Index b = 0; b < whole_.block_count(); ++b) {
    Matrix vectors = whole_.block(excess, b), &basis = bases_[b];
    const Vector values = eigendecompose(vectors);
    square += values.cwiseMin(0).squaredNorm();
    if (values[0] >= 0 && basis.cols() > 0) continue;
    const Index added = std::min(added_, basis.rows() - basis.cols());
    Matrix both(basis.rows(), basis.cols() + added);
    both << basis, vectors.leftCols(added);
    basis = both.householderQr().householderQ() * Matrix::Identity(both.rows(), both.cols());
  }
  return square > margin * margin;
}

Vector RestrictedCone::restricted(const Vector& packed) const {
  std::vector<double> found;
  for (Index b = 0; b < whole_.block_count(); ++b) {
    const Matrix part = lapack::congruent(Op::kTransposed, bases_[b], whole_.block(packed, b));
    found.insert(found.end(), part.data(), part.data() + part.size());
  }
  return Eigen::Map<Vector>(found.data(), found.size());
}

ParameterMap RestrictedCone::map() const {
  IndexVector starts = IndexVector::Zero(bases_.size() + 1);
  for (std::size_t b = 0; b < bases_.size(); ++b) starts[b + 1] = starts[b] + bases_[b].cols();
  const Index count = whole_.count(), order = starts[bases_.size()];
  const Vector offset = restricted(whole_.above_floor(Vector::Zero(count)));
  Matrix basis(offset.size(), count);
  for (Index j = 0; j < count; ++j) basis.col(j) = restricted(whole_.basis().col(j));
  return {index_range(0, order), starts, basis.sparseView(), offset, Vector::Zero(order)};
}

Vector RestrictedCone::lifted(const Vector& multiplier) const {
  Vector packed(whole_.packed_size());
  const double* entries = multiplier.data();
  for (Index b = 0; b < whole_.block_count(); ++b) {
    const Eigen::Map<const Matrix> part(entries, bases_[b].cols(), bases_[b].cols());
    whole_.block(packed, b) = lapack::congruent(Op::kPlain, bases_[b], part);
    entries += part.size();
  }
  return packed;
}

}  // namespace iqp

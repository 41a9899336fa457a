#include "iqp/conic/clique_barrier.hpp"

#include "iqp/inverse_qp/jacobian/low_rank/estimate_operator.hpp"
#include "iqp/inverse_qp/optimality.hpp"

namespace iqp {

CliqueBarrier::CliqueBarrier(const ParameterMap& map, const Cliques& cliques)
    : MatrixInequality(map),
      on_cliques_(clique_map(cliques)),
      blocks_(on_cliques_),
      coupling_(SparseMatrix(entries_.transpose()) * map.basis()) {}

// Numbers the pairs of variables that share a clique, and so fills `coordinates_` and `entries_`.
ParameterMap CliqueBarrier::clique_map(const Cliques& cliques) {
  const Index n = map_.members().size(), size = map_.packed_size();
  const SparseMatrix entry_at = map_.sparse(index_range(0, size).cast<double>(), n);
  std::vector<int> coordinate_of(size, -1);
  Triplets in_pattern, in_blocks;
  Index first = 0, count = 0;
  for (Index b = 0; b + 1 < cliques.starts.size(); ++b) {
    const Index k = cliques.starts[b + 1] - cliques.starts[b];
    const auto members = cliques.members.segment(cliques.starts[b], k);
    for (Index j = 0; j < k; ++j) {
      for (Index i = j; i < k; ++i) {
        const double weight = i == j ? 0.5 : std::sqrt(0.5);  // the diagonal is added twice
        const Index entry = entry_at.coeff(members[i], members[j]);
        if (coordinate_of[entry] < 0) {
          for (const Index e : {entry, Index(entry_at.coeff(members[j], members[i]))}) {
            in_pattern.emplace_back(e, count, weight);
            coordinate_of[e] = count;
          }
          ++count;
        }
        coordinates_.push_back(coordinate_of[entry]);
        in_blocks.emplace_back(first + i + j * k, coordinate_of[entry], weight);
        in_blocks.emplace_back(first + j + i * k, coordinate_of[entry], weight);
      }
    }
    first += k * k;
  }
  entries_ = sparse_matrix(size, count, in_pattern);
  return {cliques.members, cliques.starts, sparse_matrix(first, count, in_blocks),
          Vector::Zero(first), Vector::Zero(n)};
}

// All n eigenvalues may lie just above −shift, so the shift is margin/√n.
bool CliqueBarrier::is_violated(const Vector& theta, double margin) const {
  const Index n = map_.members().size();
  const SparseMatrix G = map_.sparse(excess(theta), n).pruned();
  return !sparse_estimate(G, kMostFactorEntries)->factor(margin / std::sqrt(n) + kTinyDivisor);
}

void CliqueBarrier::impose(const Vector&, double shift, double product) {
  Vector identity = Vector::Zero(on_cliques_.packed_size());
  for (Index b = 0; b < on_cliques_.block_count(); ++b)
    on_cliques_.block(identity, b).setIdentity();
  y_ = product / shift * on_cliques_.coordinates(identity);
  blocks_.impose(y_, 0, product);
  is_imposed_ = true;
}

void CliqueBarrier::move_to(const Vector& theta, double size, double scale) {
  constexpr double kLeastMismatch = 1e-15;  // see StepTarget::removed_share
  blocks_.move_to(y_, scale, size);
  const Vector G = sparse_transposed_product(entries_, excess(theta));
  const Vector S = on_cliques_.coordinates(blocks_.multiplier());
  mismatch_ = G - S;
  least_mismatch_ = kLeastMismatch * size;
  const double gap = relative(std::max(std::abs(G.dot(y_)), std::abs(S.dot(y_))) / size, scale);
  residual_ = std::max(relative(mismatch_.norm(), size),
                       gap > kSmallGap ? std::sqrt(gap) : gap / kGapShare);
}

void CliqueBarrier::aim_at(const StepTarget& aim) {
  blocks_.aim_at(aim);
  y_step_.setZero(unknowns());
  wanted_change_ = aim.removed_share(mismatch_.norm(), least_mismatch_) * mismatch_;
}

void CliqueBarrier::follow(const Vector& step) {
  y_step_ += step.tail(unknowns());
  blocks_.follow(step.tail(unknowns()));
  wanted_change_ += sparse_product(coupling_, step.head(map_.count()));
}

void CliqueBarrier::add_unmet(Vector& side) const {
  Vector unmet = -wanted_change_;
  blocks_.add_unmet(unmet);
  side.head(map_.count()) += sparse_transposed_product(coupling_, y_step_);
  side.tail(unknowns()) = unmet;
}

SparseMatrix CliqueBarrier::hessian_pattern() const {
  Triplets memberships;
  for (Index b = 0, next = 0; b < on_cliques_.block_count(); ++b) {
    for (Index k = on_cliques_.order(b), left = k * (k + 1) / 2; left > 0; --left)
      memberships.emplace_back(coordinates_[next++], b, 1);
  }
  const SparseMatrix incidence = sparse_matrix(unknowns(), on_cliques_.block_count(), memberships);
  return incidence * SparseMatrix(incidence.transpose());
}

}  // namespace iqp

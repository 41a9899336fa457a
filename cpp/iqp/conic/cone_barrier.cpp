#include "iqp/conic/cone_barrier.hpp"

#include <cmath>
#include <map>

#include "iqp/inverse_qp/optimality.hpp"

namespace iqp {

using lapack::Op;

Batch ConeBarrier::Places::gather(const Vector& packed) const {
  Batch batch(first_entries.size(), size);
  for (Index b = 0; b < batch.rows(); ++b) batch.row(b) = packed.segment(first_entries[b], size);
  return batch;
}

void ConeBarrier::Places::scatter(const Batch& batch, Vector& packed) const {
  for (Index b = 0; b < batch.rows(); ++b) packed.segment(first_entries[b], size) = batch.row(b);
}

double ConeBarrier::violation(const Vector& theta, double margin) const {
  const Vector whole = excess(theta);
  double square = 0;
  for (Index b = 0; b < map_.block_count(); ++b) {
    const auto block = map_.block(whole, b);
    if (block.size() > 1 || block(0, 0) < -margin)
      square += negative_part(block, margin).squaredNorm();
  }
  return std::sqrt(square);
}

void ConeBarrier::impose(const Vector& theta, double shift, double product) {
  std::vector<Index> diagonal;
  std::map<Index, std::vector<Index>> by_order;
  for (Index b = 0; b < map_.block_count(); ++b) {
    by_order[map_.order(b)].push_back(map_.first_entry(b));
    for (Index k = 0; k < map_.order(b); ++k)
      diagonal.push_back(map_.first_entry(b) + k * (map_.order(b) + 1));
  }
  diagonal_entries_ = index_vector(diagonal);
  single_entries_ = index_vector(std::exchange(by_order[1], {}));
  Vector slack = excess(theta);
  for (const Index entry : diagonal) slack[entry] += shift;
  singles_.start(gathered(slack, single_entries_), product);
  batches_.clear();
  for (const auto& [order, firsts] : by_order) {
    const Index most = order > batched::kLargestOrder ? 1 : batched::kMostMatrices;
    for (auto next = firsts.begin(); next != firsts.end();) {
      const auto first = std::exchange(next, next + std::min<Index>(most, firsts.end() - next));
      const Places places{{first, next}, order * order};
      batches_.emplace_back(places, SemidefiniteBlocks(places.gather(slack), product));
    }
  }
  is_imposed_ = true;
}

std::vector<Barrier*> ConeBarrier::barriers() {
  std::vector<Barrier*> all{&singles_};
  for (auto& [places, blocks] : batches_) all.push_back(&blocks);
  return all;
}

Vector ConeBarrier::packed(const Vector& of_singles, Part of_blocks) const {
  Vector whole(map_.packed_size());
  scatter(of_singles, single_entries_, whole);
  for (const auto& [places, blocks] : batches_) places.scatter((blocks.*of_blocks)(), whole);
  return whole;
}

Vector ConeBarrier::slack() const { return packed(singles_.slack, &SemidefiniteBlocks::slack); }

Vector ConeBarrier::multiplier() const {
  return packed(singles_.multiplier, &SemidefiniteBlocks::multiplier);
}

Vector ConeBarrier::scaling() const {
  return packed(singles_.multiplier.cwiseQuotient(singles_.slack).cwiseSqrt(),
                &SemidefiniteBlocks::scaling);
}

// No eigenvalue of S may be lost in the rounding of G(θ), nor one of Y in that of Y.
void ConeBarrier::move_to(const Vector& theta, double size, double scale) {
  constexpr double kResolution = 2e-15, kLeastTerms = 1e-6;
  size_ = size;
  scale_ = scale;
  excess_ = excess(theta);
  const Vector terms = map_.term_sizes(theta.head(map_.count())) + excess_.cwiseAbs();
  roundings_ = kResolution / 2 * (terms.array() + kLeastTerms * size);
  singles_.least_product = gathered(roundings_, single_entries_).cwiseProduct(singles_.multiplier);
  for (auto& [places, blocks] : batches_) {
    const Batch products = places.gather(roundings_).cwiseProduct(blocks.multiplier());
    blocks.least_product = batched::diagonals(products).rowwise().sum();
  }
}

// G ⪰ 0, Y ⪰ 0 and ⟨G, Y⟩ = 0 hold where G = Π(G − Y).
double ConeBarrier::residual() const {
  const Vector S = slack() / size_, Y = multiplier() / scale_;
  const double gap = relative(std::abs(S.dot(Y)), 1),
               mismatch = relative((excess_ / size_ - S).norm(), 1);
  if (gap > kSmallGap) return std::max(mismatch, std::sqrt(gap));
  Vector unmet = Y;
  for (Index b = 0; b < map_.block_count(); ++b) {
    const Matrix part = negative_part(map_.block(S, b) - map_.block(Y, b));
    if (part.size() > 0) map_.block(unmet, b) -= part;
  }
  return std::max(mismatch, std::min(unmet.norm(), gap / kGapShare));
}

// S stays above G − floor by a multiple of the identity, which falls to a few times the rounding.
void ConeBarrier::aim_at(const StepTarget& aim) {
  constexpr double kLeastRoundings = 7;
  Vector step = excess_ - slack();
  for (const Index e : diagonal_entries_)
    step[e] += std::max(-aim.kept * step[e], kLeastRoundings * roundings_[e]);
  singles_.multiplier_step = singles_.product_change(aim).cwiseQuotient(singles_.slack);
  singles_.slack_step.setZero();
  for (auto& [places, blocks] : batches_) blocks.aim_at(aim);
  add_slack_step(step);
}

void ConeBarrier::add_slack_step(const Vector& step) {
  const Vector entries = gathered(step, single_entries_);
  singles_.slack_step += entries;
  singles_.multiplier_step -=
      singles_.multiplier.cwiseProduct(entries).cwiseQuotient(singles_.slack);
  for (auto& [places, blocks] : batches_) blocks.add_slack_step(places.gather(step));
}

void ConeBarrier::add_unmet(Vector& side) const {
  Vector step(map_.packed_size());
  scatter(singles_.multiplier_step, single_entries_, step);
  for (const auto& [places, blocks] : batches_) places.scatter(blocks.multiplier_step(), step);
  side.head(map_.count()) += map_.coordinates(step);
}

Vector ConeBarrier::hessian_product(const Vector& direction) const {
  Vector change = map_.change(direction.head(map_.count()));
  for (Index k = 0; k < singles_.count(); ++k)
    change[single_entries_[k]] *= singles_.multiplier[k] / singles_.slack[k];
  for (const auto& [places, blocks] : batches_)
    places.scatter(batched::congruent(Op::kPlain, blocks.scaling(), places.gather(change)), change);
  return map_.coordinates(change);
}

Vector ConeBarrier::root_product(const Vector& direction) const {
  Vector change = map_.change(direction.head(map_.count()));
  for (Index k = 0; k < singles_.count(); ++k) {
    change[single_entries_[k]] *= std::sqrt(singles_.multiplier[k] / singles_.slack[k]);
  }
  for (const auto& [places, blocks] : batches_)
    places.scatter(blocks.scaled(places.gather(change)), change);
  return change;
}

// ⟨Gᵢ, V·Gⱼ·V⟩ for i ≥ j, entry by entry for a sparse Gⱼ.
void ConeBarrier::add_hessian(const IndexVector& parameters, MatrixRef matrix) const {
  constexpr int kSparse = 16;
  struct Entry {
    int parameter, row, column;
    double value;
  };
  const Vector V = scaling();
  // The entries of the sparse parameters from j on, by block.
  std::vector<std::vector<Entry>> by_block(map_.block_count());
  for (int j = parameters.size() - 1; j >= 0; --j) {
    const auto entries = map_.basis().col(parameters[j]);
    if (entries.nonZeros() > kSparse) {
      const Vector image =
          gathered(hessian_product(Vector::Unit(map_.count(), parameters[j])), parameters);
      for (int i = 0; i < parameters.size(); ++i) {
        if (i >= j || map_.basis().col(parameters[i]).nonZeros() <= kSparse)
          matrix(std::max(i, j), std::min(i, j)) += image[i];
      }
      continue;
    }
    for (SparseMatrix::InnerIterator entry(map_.basis(), parameters[j]); entry; ++entry) {
      const auto [b, row, column] = map_.place(entry.row());
      by_block[b].push_back({j, int(row), int(column), entry.value()});
    }
    for (SparseMatrix::InnerIterator entry(map_.basis(), parameters[j]); entry; ++entry) {
      const auto [b, row, column] = map_.place(entry.row());
      if (row < column) continue;  // its mirror adds the same
      const double weight = (row == column ? 1 : 2) * entry.value();
      const auto left = map_.block(V, b).col(row), right = map_.block(V, b).col(column);
      for (const Entry& other : by_block[b])
        matrix(other.parameter, j) += weight * other.value * left[other.row] * right[other.column];
    }
  }
}

}  // namespace iqp

#include "iqp/convex/cone_barrier.hpp"

#include <cmath>

#include "iqp/iteration/residuals.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {

using lapack::Op;

double ConeBarrier::violation(const Vector& packed, double margin) const {
  double square = 0;
  for (Index b = 0; b < map_.block_count(); ++b) {
    const auto block = map_.block(packed, b);
    if (block.size() > 1 || block(0, 0) < -margin)
      square += negative_part(block, margin).squaredNorm();
  }
  return std::sqrt(square);
}

void ConeBarrier::impose(const Vector& theta, double shift, double product) {
  Vector slack = excess(theta);
  std::vector<Index> entries;
  blocks_.clear();
  for (Index b = 0; b < map_.block_count(); ++b) {
    map_.block(slack, b).diagonal().array() += shift;
    if (map_.order(b) == 1) {
      entries.push_back(map_.first_entry(b));
    } else {
      blocks_.emplace_back(b, SemidefiniteBlock(map_.block(slack, b), product));
    }
  }
  single_entries_ = index_vector(entries);
  singles_.start(gathered(slack, single_entries_), product);
  is_imposed_ = true;
}

std::vector<Barrier*> ConeBarrier::barriers() {
  std::vector<Barrier*> all{&singles_};
  for (auto& [b, block] : blocks_) all.push_back(&block);
  return all;
}

Vector ConeBarrier::packed(const Vector& of_singles, Part of_block) const {
  Vector whole(map_.packed_size());
  scatter(of_singles, single_entries_, whole);
  for (const auto& [b, block] : blocks_) map_.block(whole, b) = (block.*of_block)();
  return whole;
}

Vector ConeBarrier::slack() const { return packed(singles_.slack, &SemidefiniteBlock::slack); }

Vector ConeBarrier::multiplier() const {
  return packed(singles_.multiplier, &SemidefiniteBlock::multiplier);
}

Vector ConeBarrier::stiffness() const {
  return packed(singles_.multiplier.cwiseQuotient(singles_.slack).cwiseSqrt(),
                &SemidefiniteBlock::stiffness);
}

// No eigenvalue of S may be lost in the rounding of G(θ), nor one of Y in that of Y.
void ConeBarrier::move_to(const Vector& theta, double size) {
  constexpr double kResolution = 2e-15, kLeastTerms = 1e-6;
  excess_ = excess(theta);
  const Vector terms = map_.term_sizes(theta.head(map_.count())) + excess_.cwiseAbs();
  roundings_ = kResolution / 2 * (terms.array() + kLeastTerms * size);
  singles_.least_product = gathered(roundings_, single_entries_).cwiseProduct(singles_.multiplier);
  for (auto& [b, block] : blocks_) {
    block.least_product = map_.block(roundings_, b).diagonal().dot(block.multiplier().diagonal());
  }
}

// G ⪰ 0, Y ⪰ 0 and ⟨G, Y⟩ = 0 hold where G = Π(G − Y). An interior point misses that equation by up
// to the root of the gap, so a far smaller gap serves as well.
double ConeBarrier::residual(double size, double scale) const {
  constexpr double kGapShare = 1e-3, kSmallGap = 1e-6;
  const Vector S = slack() / size, Y = multiplier() / scale;
  const double gap = relative(std::abs(S.dot(Y)), 1),
               mismatch = relative((excess_ / size - S).norm(), 1);
  if (gap > kSmallGap) return std::max(mismatch, std::sqrt(gap));
  Vector unmet = Y;
  for (Index b = 0; b < map_.block_count(); ++b) {
    const Matrix part = negative_part(map_.block(S, b) - map_.block(Y, b));
    if (part.size() > 0) map_.block(unmet, b) -= part;
  }
  return std::max(mismatch, std::min(unmet.norm(), gap / kGapShare));
}

// S stays above G − floor by a multiple of the identity, down to some times the rounding. See Aim.
void ConeBarrier::aim_at(const Aim& aim) {
  constexpr double kLeastRoundings = 7;
  Vector step = excess_ - slack();
  for (Index b = 0; b < map_.block_count(); ++b) {
    auto diagonal = map_.block(step, b).diagonal();
    diagonal +=
        (-aim.kept * diagonal).cwiseMax(kLeastRoundings * map_.block(roundings_, b).diagonal());
  }
  singles_.multiplier_step = singles_.product_change(aim).cwiseQuotient(singles_.slack);
  singles_.slack_step.setZero();
  for (auto& [b, block] : blocks_) block.aim_at(aim);
  add_slack_step(step);
}

void ConeBarrier::add_slack_step(const Vector& step) {
  const Vector own = gathered(step, single_entries_);
  singles_.slack_step += own;
  singles_.multiplier_step -= singles_.multiplier.cwiseProduct(own).cwiseQuotient(singles_.slack);
  for (auto& [b, block] : blocks_) block.add_slack_step(map_.block(step, b));
}

Vector ConeBarrier::pull_step() const {
  Vector step(map_.packed_size());
  scatter(singles_.multiplier_step, single_entries_, step);
  for (const auto& [b, block] : blocks_) map_.block(step, b) = block.multiplier_step();
  return map_.coordinates(step);
}

Vector ConeBarrier::hessian_product(const Vector& direction) const {
  Vector change = map_.change(direction.head(map_.count()));
  for (Index k = 0; k < singles_.count(); ++k)
    change[single_entries_[k]] *= singles_.multiplier[k] / singles_.slack[k];
  for (const auto& [b, block] : blocks_)
    map_.block(change, b) =
        symmetric_congruent(Op::kPlain, block.stiffness(), map_.block(change, b));
  return map_.coordinates(change);
}

Vector ConeBarrier::root_product(const Vector& direction) const {
  Vector change = map_.change(direction.head(map_.count()));
  for (Index k = 0; k < singles_.count(); ++k) {
    change[single_entries_[k]] *= std::sqrt(singles_.multiplier[k] / singles_.slack[k]);
  }
  for (const auto& [b, block] : blocks_)
    map_.block(change, b) = block.scaled(map_.block(change, b));
  return change;
}

// ⟨Gᵢ, V·Gⱼ·V⟩ for i ≥ j, entry by entry for a sparse Gⱼ.
void ConeBarrier::add_hessian(const IndexVector& parameters, MatrixRef matrix) const {
  constexpr int kSparse = 16;
  struct Entry {
    int parameter, row, column;
    double value;
  };
  const Vector V = stiffness();
  // Of the sparse parameters that are done, and so of those from j on.
  std::vector<std::vector<Entry>> by_block(map_.block_count());
  for (int j = parameters.size() - 1; j >= 0; --j) {
    const auto own = map_.basis().col(parameters[j]);
    if (own.nonZeros() > kSparse) {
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

#pragma once

#include <vector>

#include "iqp/linalg/types.hpp"

namespace iqp {

// What the user declared of each free entry of the learned parameters.
struct LearnedEntries {
  IndexVector parameters;  // the number of the one that it belongs to; they ascend
  // 1 or −1 throughout a semidefinite matrix, whose entries are its upper triangle by rows.
  Vector definiteness;
  Vector signs;          // zero for an entry that has none
  Mask is_off_diagonal;  // of a matrix
  Vector lower, upper;
  Vector stated;      // the first value, or NaN
  Vector deviations;  // of a stated prior about that, or infinite

  template <typename Self>
  static auto fields(Self& self) {
    return std::tie(self.parameters, self.definiteness, self.signs, self.is_off_diagonal,
                    self.lower, self.upper, self.stated, self.deviations);
  }

  Index count() const { return parameters.size(); }
  // The first values within the bounds.
  Vector stated_values() const;
  // Of each entry, or else of its parameter, or else NaN.
  Vector stated_sizes() const;
};

// The entries as a function of θ, in units of their natural sizes. One with a sign is exp(θ), a
// semidefinite matrix is S·expm(R)·S with θ as R's entries, and any other is θ itself.
class Parametrization {
 public:
  Parametrization(LearnedEntries entries, Vector natural_sizes);

  const LearnedEntries& entries() const { return entries_; }
  const Vector& natural_sizes() const { return sizes_; }
  Mask is_logarithm() const;

  // Within the entries' bounds.
  Vector values(const Vector& theta) const;
  SparseMatrix slopes(const Vector& theta) const;
  // A value that has no logarithm is taken to be `near_zero` natural sizes, and so is a smaller
  // eigenvalue.
  Vector theta(const Vector& values, double near_zero = 1e-3) const;
  std::pair<Vector, Vector> bounds() const { return {lower_, upper_}; }

 private:
  struct Block {
    Index first, order;

    Index size() const { return order * (order + 1) / 2; }
    Matrix unpacked(const Vector& all) const;
    Vector packed(const Matrix& matrix) const;
  };

  Vector entrywise_theta(const Vector& values, double floor) const;

  const LearnedEntries entries_;
  Vector sizes_;
  std::vector<Block> blocks_;
  Vector lower_, upper_;  // of θ
};

}  // namespace iqp

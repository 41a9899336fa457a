#pragma once

#include <vector>

#include "iqp/iteration/constants.hpp"
#include "iqp/linalg/types.hpp"

namespace iqp {

// G(θ) = offset + basis·θ, for a G that is block diagonal. Such a matrix is packed: its blocks
// follow one another, each in full. The basis is orthonormal, so distances in θ are those in G.
class ParameterMap {
 public:
  // Block b has the variables members[starts[b] … starts[b + 1]). The cone constraint is
  // G(θ) ⪰ diag(floor).
  ParameterMap(IndexVector members, IndexVector starts, SparseMatrix basis, Vector offset,
               const Vector& floor);
  ParameterMap() = default;
  // A map onto all symmetric blocks. θ is their upper triangles, row by row.
  static ParameterMap of_full_blocks(IndexVector members, IndexVector starts, const Vector& floor);

  // A map onto these entries of a symmetric matrix, which cover both triangles, row by row.
  static ParameterMap of_entries(IndexVector rows, IndexVector columns, SparseMatrix basis,
                                 Vector offset, const Vector& floor);
  // The same pattern without parameters, for products and `sparse` alone.
  static ParameterMap of_entries(IndexVector rows, IndexVector columns);

  bool has_blocks() const { return rows_.size() == 0; }
  Index count() const { return basis_.cols(); }
  Index packed_size() const { return basis_.rows(); }
  Index block_count() const { return starts_.size() - 1; }
  Index order(Index block) const { return starts_[block + 1] - starts_[block]; }
  Index first_entry(Index block) const { return first_entries_[block]; }
  const IndexVector& members() const { return members_; }
  double offset_norm() const { return offset_norm_; }
  const SparseMatrix& basis() const { return basis_; }

  Eigen::Map<Matrix> block(Vector& packed, Index b) const {
    return {packed.data() + first_entries_[b], order(b), order(b)};
  }
  Eigen::Map<const Matrix> block(const Vector& packed, Index b) const {
    return {packed.data() + first_entries_[b], order(b), order(b)};
  }

  Vector change(VectorView theta) const { return sparse_product(basis_, theta); }
  Vector matrix(VectorView theta) const { return offset_ + change(theta); }
  Vector above_floor(VectorView theta) const { return shifted_offset_ + change(theta); }
  Vector term_sizes(VectorView theta) const { return basis_.cwiseAbs() * theta.cwiseAbs(); }
  Vector coordinates(const Vector& packed) const {
    return sparse_transposed_product(basis_, packed);
  }

  // Which block a packed entry is in, and its row and column there.
  struct Place {
    Index block, row, column;
  };
  Place place(Index entry) const;
  Index variable(Index block, Index k) const { return members_[starts_[block] + k]; }

  // Calls visit(entry, row, column) for each packed entry, with the last two as variables.
  template <typename Visit>
  void for_each_place(const Visit& visit) const {
    for (Index entry = 0; entry < rows_.size(); ++entry)
      visit(entry, rows_[entry], columns_[entry]);
    if (block_count() == members_.size()) {
      for (Index entry = 0; entry < members_.size(); ++entry)
        visit(entry, members_[entry], members_[entry]);
      return;
    }
    for (Index b = 0, entry = 0; b < block_count(); ++b) {
      for (Index j = starts_[b]; j < starts_[b + 1]; ++j) {
        for (Index i = starts_[b]; i < starts_[b + 1]; ++i)
          visit(entry++, members_[i], members_[j]);
      }
    }
  }
  // out += packed·x, and packed += the blocks of left·rightᵀ.
  void add_product(VectorView packed, MatrixView x, MatrixRef out) const;
  void add_outer(MatrixView left, MatrixView right, VectorRef packed) const;

  // The n×m matrix J with J·θ = (basis·θ)·x.
  SparseMatrix gradient_map(const Vector& x) const;
  // These two convert between a packed matrix and the leading square of a dense one.
  void unpack(const Vector& packed, MatrixRef dense) const;
  Vector pack(MatrixView dense) const;
  // Returns the sparse matrix of order n, with every packed entry stored.
  SparseMatrix sparse(const Vector& packed, Index n) const;

  template <typename Self>
  static auto fields(Self& self) {
    return std::tie(self.members_, self.starts_, self.rows_, self.columns_, self.first_entries_,
                    self.basis_, self.offset_, self.shifted_offset_, self.offset_norm_);
  }

 private:
  bool is_one_block(Index n) const { return block_count() == 1 && order(0) == n; }
  std::pair<Index, Index> variables(Index entry) const;

  IndexVector members_, starts_;
  IndexVector rows_, columns_;  // in place of blocks
  std::vector<Index> first_entries_;
  SparseMatrix basis_;
  Vector offset_, shifted_offset_;
  double offset_norm_ = 0;  // with the floor taken off
};

}  // namespace iqp

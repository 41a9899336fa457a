#pragma once

#include <memory>
#include <vector>

#include "iqp/inverse_qp/jacobian/cone.hpp"

namespace iqp {

// The cone term of a block diagonal G. Each block is projected alone, and a variable in no block
// has no cone term.
class BlockCone final : public Cone {
 public:
  explicit BlockCone(Index n) : preconditioner_(Vector::Ones(n)) {}

  // `basis` is the orthogonal matrix in whose columns `cone` works, or empty for the variables'
  // own.
  void add_block(IndexVector members, std::unique_ptr<Cone> cone, Matrix basis = {});
  // Blocks of one entry, where the projection is max(g0 − z·x0, 0).
  void set_singles(IndexVector members, Vector g0, Vector x0);

  // Makes every argument a vector in the blocks' bases. The diagonal is then close to H however
  // large x0 is, but the caller must rotate the rows as well.
  void work_in_bases() { works_in_bases_ = true; }
  void to_bases(VectorRef v) const;
  void from_bases(VectorRef v) const;
  SparseMatrix to_bases(const SparseMatrix& normals) const;
  // The diagonal of diag(weights) in the bases.
  Vector diagonal_in_bases(Vector weights) const;

  const Matrix& basis(std::size_t block) const { return blocks_[block].basis; }

  void evaluate(const Vector& z, double smoothing, double allowed_error, Vector& gradient) override;
  double projection_error() const override;
  void linearize() override;
  void apply_jacobian(VectorView direction, VectorRef out) const override;
  const Vector& diagonal() const override { return preconditioner_; }
  void add_smoothing_derivative(double step, VectorRef out) const override;

 private:
  struct Block {
    IndexVector members;
    std::unique_ptr<Cone> cone;
    Matrix basis;
  };

  // These two convert between the arguments' coordinates and those of a block's cone.
  void gather(const Block& block, VectorView whole, Vector& part) const;
  const Vector& rotated_back(const Block& block, const Vector& part) const;

  std::vector<Block> blocks_;
  bool works_in_bases_ = false;
  IndexVector singles_;
  Vector g0_, x0_, roots_, projected_;
  double smoothing_ = 0;
  Vector preconditioner_;
  mutable Vector in_, out_, work_;
};

}  // namespace iqp

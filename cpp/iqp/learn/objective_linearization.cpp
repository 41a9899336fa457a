#include <cmath>

#include "iqp/forward/dense_system.hpp"
#include "iqp/learn/curvatures.hpp"
#include "iqp/learn/objective_map.hpp"
#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/parallel.hpp"

namespace iqp {

using lapack::Op;

namespace {

// θ moves each decision's gradient through W, and the gradient moves the decision.
class ObjectiveLinearization final : public Linearization {
 public:
  ObjectiveLinearization(Objective objective, const ObjectiveData& data, const Polyhedra& sets,
                         const Prediction& at, const Matrix& residuals, const Matrix& weights,
                         const Resources& resources);

  Vector gradient(Index first, Index count) const override {
    return adjoint(scores_.middleCols(first, count), first);
  }
  Matrix normal_matrix(bool is_whole) const override;
  Spectrum spectrum() const override;
  Vector normal_product(const Vector& step) const override {
    return adjoint(curvatures_.apply(gradient_changes(step)), 0);
  }
  Vector penalty_gradient() const override {
    return penalty_adjoint(objective_.user_matrix() - data_.target);
  }
  Vector penalty_product(const Vector& step) const override {
    return penalty_adjoint(objective_.user_change(step));
  }

 private:
  // A column for each decision. The adjoint sums over those from `first` on that it is given.
  Matrix gradient_changes(const Vector& step) const;
  Vector adjoint(MatrixView by_decision, Index first) const;
  Vector penalty_adjoint(const Matrix& change) const {
    return objective_.user_adjoint(data_.weights.cwiseAbs2().cwiseProduct(change));
  }
  std::vector<IndexVector> entry_columns(bool is_whole) const;
  Matrix normal_matrix_of_entries(const std::vector<IndexVector>& columns) const;

  const Objective objective_;
  const ObjectiveData& data_;
  const Index n_, p_, count_;
  Curvatures curvatures_;
  Matrix scores_;          // the misfit's derivative by each decision's gradient
  Matrix inputs_, known_;  // (y, φ) and E·y + d, with a row for each decision
};

ObjectiveLinearization::ObjectiveLinearization(Objective objective, const ObjectiveData& data,
                                               const Polyhedra& sets, const Prediction& at,
                                               const Matrix& residuals, const Matrix& weights,
                                               const Resources& resources)
    : objective_(std::move(objective)),
      data_(data),
      n_(sets.size()),
      p_(data.regressors.rows()),
      count_(at.theta().size()),
      curvatures_(n_, residuals.cols(), resources.threads),
      scores_(n_, residuals.cols()),
      inputs_(residuals.cols(), n_ + p_),
      known_(columns_of(data.known_costs, at.decisions).transpose()) {
  inputs_ << at.cells.transpose(), columns_of(data.regressors, at.decisions).transpose();
  if (!data.fixed_G.isZero(0))
    lapack::gemm(Op::kPlain, Op::kPlain, 1, inputs_.leftCols(n_), data.fixed_G, 1, known_);

  const Matrix G = objective_.hessian(), costs = objective_.costs();
  Matrix overlaps(n_, residuals.cols());
  smoothing_slopes.resizeLike(residuals);
  parallel_for(curvatures_.batch_count(), resources.threads, [&](Index batch) {
    DenseSystem system(G, costs, sets);
    CentralPath path(system);
    Matrix square(n_, n_);
    const Index first = curvatures_.batch_start(batch);
    for (Index k = first; k < curvatures_.batch_start(batch + 1); ++k) {
      resources.checkpoint();
      smoothing_slopes.col(k) = path.linearize(at.decisions[k], at.mu, at.path, k);
      Matrix P = system.sensitivity();
      lapack::gemv(Op::kPlain, -1, P, weights.col(k).cwiseProduct(residuals.col(k)), 0,
                   scores_.col(k));
      lapack::gemv(Op::kPlain, -1, P, weights.col(k).cwiseProduct(smoothing_slopes.col(k)), 0,
                   overlaps.col(k));
      P = P * weights.col(k).cwiseSqrt().asDiagonal();
      lapack::syrk(Op::kPlain, P, 0, square);
      curvatures_.set(batch, k - first, square);
    }
  });
  smoothing_overlap = adjoint(overlaps, 0);
}

Matrix ObjectiveLinearization::gradient_changes(const Vector& step) const {
  const Matrix W = objective_.change(step);
  Matrix changes = W(0, n_ + p_) * known_.transpose();
  lapack::gemm(Op::kPlain, Op::kTransposed, 1, W.leftCols(n_ + p_), inputs_, 1, changes);
  return changes;
}

Vector ObjectiveLinearization::adjoint(MatrixView by_decision, Index first) const {
  const Index decisions = by_decision.cols();
  Matrix by_entry(n_, n_ + p_ + 1);
  lapack::gemm(Op::kPlain, Op::kPlain, 1, by_decision, inputs_.middleRows(first, decisions), 0,
               by_entry.leftCols(n_ + p_));
  by_entry.col(n_ + p_) =
      by_decision.cwiseProduct(known_.middleRows(first, decisions).transpose()).rowwise().sum();
  return objective_.adjoint(std::move(by_entry), count_);
}

// For each row of W, the columns that can change. An approximation keeps only G's diagonal.
std::vector<IndexVector> ObjectiveLinearization::entry_columns(bool is_whole) const {
  const ParameterMap& map = objective_.family().map();
  Matrix reach = Matrix::Zero(n_, n_ + p_ + 1);
  map.unpack(map.term_sizes(Vector::Ones(map.count())), reach);
  if (!is_whole) reach.leftCols(n_) = Matrix(reach.diagonal().asDiagonal());
  reach.rightCols(p_ + 1).setOnes();
  std::vector<IndexVector> columns;
  for (Index i = 0; i < n_; ++i)
    columns.push_back(positions(reach.row(i).transpose().array() != 0));
  return columns;
}

// Between entry a of row i and entry b of row j it is Σₖ Qₖ(i, j)·inputₖ(a)·inputₖ(b).
Matrix ObjectiveLinearization::normal_matrix_of_entries(
    const std::vector<IndexVector>& columns) const {
  std::vector<Index> starts{0};
  for (const IndexVector& row : columns) starts.push_back(starts.back() + row.size());
  Matrix lower = Matrix::Zero(starts.back(), starts.back());
  const double work = 1.0 * lower.size() * inputs_.rows();
  parallel_for(n_, work > 1e7 ? curvatures_.threads : 1, [&](Index task) {
    const Index i = n_ - 1 - task;
    Matrix weighted;
    for (Index batch = 0; batch < curvatures_.batch_count(); ++batch) {
      const Index first = curvatures_.batch_start(batch),
                  rows = curvatures_.batch_start(batch + 1) - first;
      const auto input = [&](Index row, Index a) {
        return (a < n_ + p_ ? inputs_.col(a) : known_.col(row)).segment(first, rows);
      };
      Matrix row_inputs(rows, columns[i].size());
      for (Index a = 0; a < row_inputs.cols(); ++a) row_inputs.col(a) = input(i, columns[i][a]);
      weighted.resize(rows, starts[i + 1]);
      for (Index j = 0; j <= i; ++j) {
        for (Index b = 0; b < columns[j].size(); ++b) {
          weighted.col(starts[j] + b) =
              curvatures_.entries(batch, i, j).cwiseProduct(input(j, columns[j][b]));
        }
      }
      lapack::gemm(Op::kTransposed, Op::kPlain, 1, row_inputs, weighted, 1,
                   lower.block(starts[i], 0, row_inputs.cols(), weighted.cols()));
    }
  });
  return lower.selfadjointView<Eigen::Lower>();
}

Matrix ObjectiveLinearization::normal_matrix(bool is_whole) const {
  const Index m = is_whole ? count_ : objective_.leading_count();
  const std::vector<IndexVector> columns = entry_columns(is_whole);
  Index entries = 0;
  for (const IndexVector& row : columns) entries += row.size();
  if (entries > 3 * m + 1000) {  // a basis of a few dense matrices
    Matrix matrix(m, m);
    for (Index j = 0; j < m; ++j) matrix.col(j) = normal_product(Vector::Unit(m, j));
    return matrix;
  }
  // Tᵀ·H·T, by the adjoint on each side.
  const auto contracted = [&](const Matrix& by_entry) {
    Matrix result(m, by_entry.cols());
    parallel_for(by_entry.cols(), m > 100 ? curvatures_.threads : 1, [&](Index k) {
      Matrix W = Matrix::Zero(n_, n_ + p_ + 1);
      for (Index i = 0, entry = 0; i < n_; ++i) {
        for (const Index a : columns[i]) W(i, a) = by_entry(entry++, k);
      }
      result.col(k) = objective_.adjoint(std::move(W), m);
    });
    return result;
  };
  return contracted(contracted(normal_matrix_of_entries(columns)).transpose());
}

// With G's change L·Z·Lᵀ, the matrix is near A ⊗ B for A = Lᵀ·mean(Q)·L and B = Σ Lᵀy·yᵀL. These
// nearly commute, so A is taken as diagonal in B's eigenbasis.
Spectrum ObjectiveLinearization::spectrum() const {
  const ParameterMap& map = objective_.family().map();
  const Matrix root = objective_.family().root();
  const Matrix turned = lapack::product(Op::kPlain, Op::kPlain, inputs_.leftCols(n_), root);
  Vector vectors = map.pack(lapack::product(Op::kTransposed, Op::kPlain, turned, turned));
  Vector values = map.pack(lapack::congruent(Op::kTransposed, root, curvatures_.mean()));
  for (Index b = 0; b < map.block_count(); ++b) {
    const Vector of_B = eigendecompose(map.block(vectors, b)).cwiseMax(0);
    auto block = map.block(values, b);
    const Vector of_A =
        lapack::congruent(Op::kTransposed, map.block(vectors, b), block).diagonal().cwiseMax(0);
    for (Index j = 0; j < block.cols(); ++j) block.col(j) = of_A * of_B[j] + of_B * of_A[j];
  }
  // Each pair is two entries, so √½ keeps lengths.
  const auto turn = [&map, vectors](Op op, Vector packed) {
    for (Index b = 0; b < map.block_count(); ++b)
      map.block(packed, b) = lapack::congruent(op, map.block(vectors, b), map.block(packed, b));
    return packed;
  };
  const auto to_basis = [this, &map, turn](const Vector& pairs) -> Vector {
    return std::sqrt(0.5) * turn(Op::kTransposed, map.pack(objective_.family().symmetric(pairs)));
  };
  const auto from_basis = [this, &map, turn](const Vector& packed) -> Vector {
    Matrix dense = Matrix::Zero(n_, n_);
    map.unpack(turn(Op::kPlain, packed), dense);
    return std::sqrt(2.0) * objective_.family().below_diagonal(dense);
  };
  return {std::move(values), to_basis, from_basis};
}

}  // namespace

std::unique_ptr<Linearization> ObjectiveMap::linearize(const Prediction& at,
                                                       const Matrix& residuals,
                                                       const Matrix& weights,
                                                       const Resources& resources) const {
  return std::make_unique<ObjectiveLinearization>(objective(at.theta()), data_, sets_, at,
                                                  residuals, weights, resources);
}

}  // namespace iqp

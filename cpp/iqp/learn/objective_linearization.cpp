#include <cmath>

#include "iqp/forward/dense_system.hpp"
#include "iqp/learn/curvatures.hpp"
#include "iqp/learn/objective_map.hpp"
#include "iqp/learn/product_linearization.hpp"
#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/parallel.hpp"

namespace iqp {

using lapack::Op;

namespace {

// θ moves each decision's gradient through W, and the gradient moves the decision.
class ObjectivePerturbation final : public Perturbation {
 public:
  ObjectivePerturbation(Objective at_theta, const ObjectiveData& data, const Prediction& at)
      : objective(std::move(at_theta)),
        at_(at),
        regressors_(columns_of(data.regressors, at.decisions)),
        known_(columns_of(data.known_costs, at.decisions)) {
    for (Index k = 0; data.fixed_G.nonZeros() > 0 && k < known_.cols(); ++k)
      known_.col(k) += sparse_product(data.fixed_G, at.cells.col(k));
  }

  Objective::Inputs inputs() const { return {at_.cells, regressors_, known_}; }

  Index data_size() const override { return objective.entry_count(); }
  Vector change(const Vector& step) const override { return objective.change(step); }
  Vector adjoint(Vector by_entry) const override {
    return objective.adjoint(std::move(by_entry), at_.theta().size());
  }
  Vector cell_change(const ForwardSystem& system, Index k, const Vector& W) const override {
    return system.response(objective.gradients(W, inputs().columns(k, 1)));
  }
  void add_adjoint(const ForwardSystem& system, Index k, const Vector& by_cell,
                   Vector& by_entry) const override {
    objective.add_by_entry(system.response(by_cell), inputs().columns(k, 1), by_entry);
  }

  const Objective objective;

 private:
  const Prediction& at_;
  const Matrix regressors_;
  Matrix known_;
};

// With each decision's response as a dense matrix.
class ObjectiveLinearization final : public Linearization {
 public:
  ObjectiveLinearization(std::unique_ptr<const ObjectivePerturbation> slopes, const Polyhedra& sets,
                         const Prediction& at, const Matrix& residuals, const Matrix& weights,
                         const Resources& resources);

  Vector gradient(Index first, Index count) const override {
    return adjoint(scores_.middleCols(first, count), first);
  }
  Matrix normal_matrix(bool is_whole) const override;
  std::optional<Spectrum> spectrum() const override;
  Vector normal_product(const Vector& step) const override {
    const Matrix changes = objective_.gradients(objective_.change(step), slopes_->inputs());
    return adjoint(curvatures_.apply(changes), 0);
  }

 private:
  // It sums over the decisions from `first` on, for which it is given a column each.
  Vector adjoint(MatrixView by_decision, Index first) const;
  std::vector<IndexVector> entry_columns(bool is_whole) const;
  Matrix normal_matrix_of_entries(const std::vector<IndexVector>& columns) const;

  const std::unique_ptr<const ObjectivePerturbation> slopes_;
  const Objective& objective_;
  const Index n_, p_, count_;
  Curvatures curvatures_;
  Matrix scores_;          // the misfit's derivative by each decision's gradient
  Matrix inputs_, known_;  // (y, φ) and E·y + d, with a row for each decision
};

ObjectiveLinearization::ObjectiveLinearization(std::unique_ptr<const ObjectivePerturbation> slopes,
                                               const Polyhedra& sets, const Prediction& at,
                                               const Matrix& residuals, const Matrix& weights,
                                               const Resources& resources)
    : slopes_(std::move(slopes)),
      objective_(slopes_->objective),
      n_(sets.size()),
      p_(slopes_->inputs().regressors.rows()),
      count_(at.theta().size()),
      curvatures_(n_, residuals.cols(), resources.threads),
      scores_(n_, residuals.cols()),
      inputs_(residuals.cols(), n_ + p_),
      known_(slopes_->inputs().known.transpose()) {
  inputs_ << at.cells.transpose(), slopes_->inputs().regressors.transpose();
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

Vector ObjectiveLinearization::adjoint(MatrixView by_decision, Index first) const {
  Vector by_entry = Vector::Zero(objective_.entry_count());
  objective_.add_by_entry(by_decision, slopes_->inputs().columns(first, by_decision.cols()),
                          by_entry);
  return slopes_->adjoint(std::move(by_entry));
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
  // Where each of those entries is in W's vector.
  const ParameterMap& map = objective_.family().map();
  Matrix places(n_, n_);
  map.for_each_place([&](Index e, Index i, Index j) { places(i, j) = e; });
  std::vector<Index> targets;
  for (Index i = 0; i < n_; ++i) {
    for (const Index a : columns[i])
      targets.push_back(a < n_ ? Index(places(i, a)) : map.packed_size() + (a - n_) * n_ + i);
  }
  // Tᵀ·H·T, by the adjoint on each side.
  const auto contracted = [&, in_W = index_vector(targets)](const Matrix& by_entry) {
    Matrix result(m, by_entry.cols());
    parallel_for(by_entry.cols(), m > 100 ? curvatures_.threads : 1, [&](Index k) {
      Vector W = Vector::Zero(objective_.entry_count());
      scatter(by_entry.col(k), in_W, W);
      result.col(k) = objective_.adjoint(std::move(W), m);
    });
    return result;
  };
  return contracted(contracted(normal_matrix_of_entries(columns)).transpose());
}

// With G's change L·Z·Lᵀ, the matrix is near A ⊗ B for A = Lᵀ·mean(Q)·L and B = Σ Lᵀy·yᵀL. These
// nearly commute, so A is taken as diagonal in B's eigenbasis.
std::optional<Spectrum> ObjectiveLinearization::spectrum() const {
  const ParameterMap& map = objective_.family().map();
  Matrix root = Matrix::Zero(n_, n_);
  map.unpack(objective_.family().root(), root);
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
  const auto to_basis = [this, turn](const Vector& pairs) -> Vector {
    return std::sqrt(0.5) * turn(Op::kTransposed, objective_.family().symmetric(pairs));
  };
  const auto from_basis = [this, turn](const Vector& packed) -> Vector {
    return std::sqrt(2.0) * objective_.family().below_diagonal(turn(Op::kPlain, packed));
  };
  return Spectrum{std::move(values), to_basis, from_basis};
}

}  // namespace

std::unique_ptr<Linearization> ObjectiveMap::linearize(const Prediction& at,
                                                       const Matrix& residuals,
                                                       const Matrix& weights,
                                                       const Resources& resources) const {
  auto slopes = std::make_unique<ObjectivePerturbation>(objective(at.theta()), data_, at);
  if (blocks_)
    return linearize_by_products(std::move(slopes), *blocks_, at, residuals, weights, resources);
  return std::make_unique<ObjectiveLinearization>(std::move(slopes), sets_, at, residuals, weights,
                                                  resources);
}

}  // namespace iqp

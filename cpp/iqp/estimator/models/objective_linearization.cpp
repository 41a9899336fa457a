#include <cmath>

#include "iqp/estimator/models/curvatures.hpp"
#include "iqp/estimator/models/objective_map.hpp"
#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/parallel.hpp"

namespace iqp {

using lapack::Op;

namespace {

// E·y + d, for these columns of a prediction.
Matrix known_gradients(const ObjectiveData& data, const PathPoints& path,
                       const IndexVector& columns) {
  Matrix known = columns_of(data.known_costs, path.decisions(columns));
  const bool has_E = !data.is_multiple && data.fixed_G.nonZeros() + data.factors.size() > 0;
  for (Index k = 0; has_E && k < known.cols(); ++k)
    known.col(k) += data.fixed_product(path.points.col(columns[k]));
  return known;
}

// The ridge regression of n variables on p features, from the sums of squares of those, a one and
// these.
Matrix regression_slopes(MatrixView squares, Index n, Index p) {
  Matrix slopes = squares.topRightCorner(n, p), features = squares.bottomRightCorner(p, p);
  features.diagonal().array() += kUnseen;
  if (!lapack::cholesky(features)) throw LostDefiniteness();
  lapack::trsm_right(Op::kTransposed, features, slopes);
  lapack::trsm_right(Op::kPlain, features, slopes);
  return slopes;
}

// With each decision's response as a dense matrix.
class ObjectiveLinearization final : public Linearization {
 public:
  ObjectiveLinearization(Objective objective, const ObjectiveData& data,
                         const LinearizationPoint& at, Index dense_count);

  Vector normal_product(const Vector& step) const override {
    const Matrix changes = objective_.gradients(objective_.change(step), inputs());
    return adjoint(curvatures_.apply(changes), 0);
  }

 private:
  Objective::Inputs inputs() const { return {points_, regressors_, known_}; }
  // It sums over the decisions from `first` on, for which it is given a column each.
  Vector adjoint(MatrixView by_decision, Index first) const;
  std::vector<IndexVector> entry_columns(Index dense_count) const;
  Matrix normal_matrix_of_entries(const std::vector<IndexVector>& columns) const;
  Matrix normal_matrix(Index m) const;

  const Objective objective_;
  const Matrix& points_;
  const Matrix regressors_, known_;
  const Index n_, p_, count_;
  Curvatures curvatures_;
  Matrix explained_;  // of the points, by features that an approximation leaves out
};

ObjectiveLinearization::ObjectiveLinearization(Objective objective, const ObjectiveData& data,
                                               const LinearizationPoint& at, Index dense_count)
    : objective_(std::move(objective)),
      points_(at.path.points),
      regressors_(columns_of(data.regressors, at.path.decisions)),
      known_(known_gradients(data, at.path, index_range(0, at.count()))),
      n_(points_.rows()),
      p_(regressors_.rows()),
      count_(at.theta.size()),
      curvatures_(n_, at.count(), at.resources.threads) {
  // The derivatives by each decision's gradient.
  Matrix scores(n_, at.count()), overlaps(n_, at.count());
  sums = at.factor_all([&](Index, Index, FactoredBatch& batch, const Vector& residuals) {
    const ForwardSystem& system = *batch.system;
    deinterleave(system.response(residuals), batch.columns, scores);
    deinterleave(system.response(batch.weights.cwiseProduct(batch.smoothing_slopes)), batch.columns,
                 overlaps);
    curvatures_.set(batch.columns, system.squared_response(batch.weights));
  });
  sums.smoothing_overlap = adjoint(overlaps, 0);
  sums.scores.setZero(count_, at.targets->block_count);
  const IndexVector& blocks = at.targets->blocks;
  for (Index first = 0, size; first < blocks.size(); first += size) {
    size = run_length(blocks, first);
    sums.scores.col(blocks[first]) += adjoint(scores.middleCols(first, size), first);
  }
  if (dense_count < count_) {
    Matrix both(n_ + p_, at.count());
    both << points_, regressors_;
    const Matrix squares = lapack::squared(both);
    sums.preconditioner.resize(n_ * n_ + squares.size());
    sums.preconditioner << flattened(curvatures_.sum()) / at.targets->decision_count,
        flattened(squares);
    if (dense_count < objective_.leading_count()) {
      explained_ = lapack::product(Op::kPlain, Op::kPlain, regression_slopes(squares, n_, p_ - 1),
                                   regressors_.bottomRows(p_ - 1));
    }
  }
  sums.normal = normal_matrix(dense_count);
}

Vector ObjectiveLinearization::adjoint(MatrixView by_decision, Index first) const {
  Vector by_entry = Vector::Zero(objective_.entry_count());
  objective_.add_by_entry(by_decision, inputs().columns(first, by_decision.cols()), by_entry);
  return objective_.adjoint(std::move(by_entry), count_);
}

// For each row of W, the columns that can change. An approximation keeps only G's diagonal, and the
// features if their effects are among its parameters.
std::vector<IndexVector> ObjectiveLinearization::entry_columns(Index dense_count) const {
  const ParameterMap& map = objective_.family().map();
  Matrix reach = Matrix::Zero(n_, n_ + p_ + 1);
  map.unpack(map.term_sizes(Vector::Ones(map.count())), reach);
  if (dense_count < count_) reach.leftCols(n_) = Matrix(reach.diagonal().asDiagonal());
  reach.rightCols(p_ + 1).setOnes();
  if (dense_count < objective_.leading_count()) reach.middleCols(n_ + 1, p_ - 1).setZero();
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
  Matrix all_inputs(points_.cols(), 2 * n_ + p_);
  all_inputs << points_.transpose(), regressors_.transpose(), known_.transpose();
  if (explained_.size() > 0) all_inputs.leftCols(n_) -= explained_.transpose();
  const double work = 1.0 * lower.size() * points_.cols();
  parallel_for(n_, work > kWorkForThreads ? curvatures_.threads : 1, [&](Index task) {
    const Index i = n_ - 1 - task;
    Matrix weighted;
    for (Index batch = 0; batch < curvatures_.batch_count(); ++batch) {
      const Index first = curvatures_.batch_start(batch),
                  rows = curvatures_.batch_start(batch + 1) - first;
      const auto input = [&](Index row, Index a) {
        return all_inputs.col(a < n_ + p_ ? a : a + row).segment(first, rows);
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

Matrix ObjectiveLinearization::normal_matrix(Index m) const {
  const std::vector<IndexVector> columns = entry_columns(m);
  Index entries = 0;
  for (const IndexVector& row : columns) entries += row.size();
  if (entries > 3 * m + 1000) {  // a basis of a few dense matrices
    Matrix matrix(m, m);
    for (Index j = 0; j < m; ++j) matrix.col(j) = normal_product(Vector::Unit(count_, j)).head(m);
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
      result.col(k) =
          objective_.adjoint(std::move(W), std::max(m, objective_.leading_count())).head(m);
    });
    return result;
  };
  return contracted(contracted(normal_matrix_of_entries(columns)).transpose());
}

// That of the map X ↦ left·X·right, for symmetric matrices.
Spectrum kronecker_spectrum(Matrix left, Matrix right) {
  const Vector of_left = eigendecompose(left).cwiseMax(0),
               of_right = eigendecompose(right).cwiseMax(0);
  const auto turn = [left, right](Op first, Op second) {
    return [=](const Vector& v) -> Vector {
      const Eigen::Map<const Matrix> X(v.data(), left.rows(), right.rows());
      return flattened(
          lapack::product(Op::kPlain, second, lapack::product(first, Op::kPlain, left, X), right));
    };
  };
  const Matrix values = of_left * of_right.transpose();
  return {values.size(), flattened(values), turn(Op::kTransposed, Op::kPlain),
          turn(Op::kPlain, Op::kTransposed)};
}

}  // namespace

// With G's change L·Z·Lᵀ, the matrix is near A ⊗ B for A = Lᵀ·mean(Q)·L and B = Σ Lᵀy·yᵀL. These
// nearly commute, so A is taken as diagonal in B's eigenbasis.
Spectrum ObjectiveMap::pair_spectrum(const Objective& at, MatrixView points,
                                     MatrixView curvature) const {
  const ParameterMap& map = family_.map();
  const Matrix root = dense(at.family().root());
  Vector vectors = map.pack(lapack::congruent(Op::kTransposed, root, points));
  Vector values = map.pack(lapack::congruent(Op::kTransposed, root, curvature));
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
    return std::sqrt(0.5) * turn(Op::kTransposed, family_.symmetric(pairs));
  };
  const auto from_basis = [this, turn](const Vector& packed) -> Vector {
    return std::sqrt(2.0) * family_.below_diagonal(turn(Op::kPlain, packed));
  };
  return {family_.pair_count(), std::move(values), to_basis, from_basis};
}

// Where the features explain the decisions, their effects make up for most of a change in G.
std::vector<Spectrum> ObjectiveMap::spectra(const Vector& theta, const Vector& sums) const {
  if (blocks_) return {};
  const Index n = sets_.size(), p = data_.regressors.rows() - 1;
  const Eigen::Map<const Matrix> curvature(sums.data(), n, n),
      squares(&sums[n * n], n + 1 + p, n + 1 + p);
  const auto at = std::make_shared<Objective>(objective(theta));
  Matrix points = squares.topLeftCorner(n, n), features = squares.bottomRightCorner(p, p);
  if (dense_count() == leading_count()) return {pair_spectrum(*at, points, curvature)};
  const Vector S2 = at->family().squares();
  std::vector<Spectrum> found{
      kronecker_spectrum(S2.asDiagonal() * curvature * S2.asDiagonal(), features)};
  if (family_.pair_count() == 0) return found;

  const Matrix slopes = regression_slopes(squares, n, p);
  lapack::gemm(Op::kPlain, Op::kPlain, -1, slopes, squares.bottomLeftCorner(p, n), 1, points);
  Spectrum& pairs = found.emplace_back(pair_spectrum(*at, points, curvature));
  pairs.compensation = [=, &map = family_.map()](const Vector& step) -> Vector {
    const CurvatureFamily& family = at->family();
    Matrix costs = Matrix::Zero(n, p);
    Vector logs;
    map.add_product(family.change(Vector::Zero(family.size_count()), step, logs), slopes, costs);
    return flattened(costs = S2.cwiseInverse().asDiagonal() * costs);
  };
  pairs.compensation_adjoint = [=, &map = family_.map()](const Vector& by_effect) {
    const CurvatureFamily& family = at->family();
    const Matrix by_cost = S2.cwiseInverse().asDiagonal() * by_effect.reshaped(n, p);
    Vector by_entry = Vector::Zero(map.packed_size()), sizes(family.size_count()),
           step(family.pair_count());
    map.add_outer(by_cost, slopes, by_entry);
    family.adjoint(by_entry, Vector::Zero(n), sizes, step);
    return step;
  };
  return found;
}

// Each entry of W multiplies one input in one variable's gradient.
Perturbation ObjectiveMap::perturbation(const LinearizationPoint& at) const {
  const Index n = sets_.size(), p = data_.regressors.rows(), packed = family_.map().packed_size(),
              size = packed + n * (p + 1);
  IndexVector rows(size), inputs(packed);
  family_.map().for_each_place([&](Index e, Index i, Index j) { rows[e] = i, inputs[e] = j; });
  rows.tail(size - packed) = index_range(0, n).replicate(p + 1, 1);
  const auto entries = [=, &path = at.path](const FactoredBatch& batch) {
    const Index lanes = batch.system->lanes;
    const Vector regressors = interleaved(data_.regressors, path.decisions(batch.columns), lanes);
    Vector found(size * lanes);
    for_each_lane(lanes, packed,
                  [lanes, from = inputs.data(), y = batch.point.data(), out = found.data()](
                      Index e, Index l) { out[e * lanes + l] = y[from[e] * lanes + l]; });
    for (Index a = 0; a < p; ++a) {
      for_each_lane(lanes, n,
                    [lanes, phi = &regressors[a * lanes], out = &found[(packed + a * n) * lanes]](
                        Index i, Index l) { out[i * lanes + l] = phi[l]; });
    }
    found.tail(n * lanes) = interleaved(known_gradients(data_, path, batch.columns),
                                        index_range(0, batch.columns.size()), lanes);
    return found;
  };
  const auto here = std::make_shared<Objective>(objective(at.theta));
  return {size,
          std::move(rows),
          index_range(0, size),
          entries,
          [here](const Vector& step) { return here->change(step); },
          [this, here](const Vector& by_entry) { return here->adjoint(by_entry, count()); }};
}

std::unique_ptr<Linearization> ObjectiveMap::linearize(LinearizationPoint at, bool is_whole) const {
  if (family_.pattern() || (blocks_ && !is_whole))
    return linearize_sparse(perturbation(at), is_whole ? nullptr : blocks(), at);
  return std::make_unique<ObjectiveLinearization>(objective(at.theta), data_, at,
                                                  is_whole ? count() : dense_count());
}

}  // namespace iqp

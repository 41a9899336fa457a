#include "iqp/estimator/least_squares/sparse_linearization.hpp"

#include <map>

#include <algorithm>
#include <atomic>
#include <cmath>

#include "iqp/conic/block_diagonal.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/parallel.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {
namespace {

class SparseLinearization final : public Linearization {
 public:
  SparseLinearization(Perturbation perturbation, const ParameterMap* blocks, LinearizationPoint at)
      : slopes_(std::move(perturbation)), at_(std::move(at)), kept_(at_.batch_count()) {
    const Index parts = at_.part_count(), size = slopes_.data_size;
    std::vector<Vector> overlaps(parts, Vector::Zero(size));
    std::vector<std::map<Index, Vector>> scores(parts);
    std::vector<Matrix> normals(blocks ? 0 : parts,
                                Matrix::Zero(blocks ? 0 : size, blocks ? 0 : size));
    std::vector<BlockDiagonal> estimates;
    if (blocks) estimates.assign(parts, BlockDiagonal(*blocks));
    if (!blocks) find_few_conditions();
    std::atomic<std::size_t> kept_bytes = 0;
    sums = at_.factor_all(
        [&](Index part, Index number, FactoredBatch& factored, const Vector& residuals) {
          Batch batch = with_entries(factored);
          add_adjoint(batch, batch.weights.cwiseProduct(factored.smoothing_slopes), overlaps[part]);
          add_scores(batch, residuals, scores[part]);
          if (conditions_.size() > 0) return add_normal_by_condition(batch, normals[part]);
          if (!blocks) return add_normal(batch, normals[part]);
          add_probes(batch, estimates[part]);
          kept_bytes += batch.system->bytes() + 8 * (batch.entries.size() + batch.weights.size());
          if (kept_bytes > at_.resources.factor_bytes) return;
          kept_[number] = std::move(batch);
          factored.system.reset();
        });

    sums.smoothing_overlap = slopes_.adjoint(sum_of(std::move(overlaps)));
    sums.scores.setZero(sums.smoothing_overlap.size(), at_.targets->block_count);
    for (const auto& of_part : scores) {
      for (const auto& [block, by_datum] : of_part)
        sums.scores.col(block) += slopes_.adjoint(by_datum);
    }
    if (blocks) {
      sums.preconditioner = sum_of(std::move(estimates)).packed();
    } else {
      Matrix normal = sum_of(std::move(normals));
      mirror_lower(normal);
      sums.normal = in_theta(in_theta(normal).transpose());
    }
  }

  Vector normal_product(const Vector& step) const override {
    const Vector change = slopes_.change(step);
    return adjoint_of([&](const Batch& batch) -> Vector {
      return batch.weights.cwiseProduct(cell_change(batch, change));
    });
  }

  Vector random_gradient(int seed) const override {
    return adjoint_of([&](const Batch& batch) { return random_residuals(batch, -1 - seed); });
  }

 private:
  struct Batch {
    IndexVector columns;
    std::shared_ptr<const ForwardSystem> system;
    Vector weights, entries;
  };

  Batch with_entries(const FactoredBatch& factored) const {
    return {factored.columns, factored.system, factored.weights, slopes_.entries(factored)};
  }

  Vector cell_change(const Batch& batch, const Vector& change) const {
    const Index lanes = at_.lanes();
    Vector conditions = Vector::Zero(batch.system->condition_count() * lanes);
    for_each_lane(lanes, slopes_.rows.size(),
                  [lanes, rows = slopes_.rows.data(), columns = slopes_.columns.data(),
                   entries = batch.entries.data(), x = change.data(),
                   out = conditions.data()](Index e, Index l) {
                    out[rows[e] * lanes + l] += entries[e * lanes + l] * x[columns[e]];
                  });
    return batch.system->response(std::move(conditions));
  }

  // Zᵀ times a vector of the conditions, for each lane by itself.
  Vector by_lane_and_datum(const Batch& batch, const Vector& by_condition) const {
    const Index lanes = at_.lanes();
    Vector found = Vector::Zero(slopes_.data_size * lanes);
    for_each_lane(lanes, slopes_.rows.size(),
                  [lanes, rows = slopes_.rows.data(), columns = slopes_.columns.data(),
                   entries = batch.entries.data(), x = by_condition.data(),
                   out = found.data()](Index e, Index l) {
                    out[columns[e] * lanes + l] += entries[e * lanes + l] * x[rows[e] * lanes + l];
                  });
    return found;
  }

  // The same, summed over the lanes.
  void add_by_datum(const Batch& batch, const Vector& by_condition, Vector& by_datum) const {
    with_lanes(at_.lanes(), [count = slopes_.rows.size(), rows = slopes_.rows.data(),
                             columns = slopes_.columns.data(), entries = batch.entries.data(),
                             x = by_condition.data(), out = by_datum.data()](auto width) {
      for (Index e = 0; e < count; ++e)
        out[columns[e]] +=
            lane_dot<decltype(width)::value>(entries + e * width, x + rows[e] * width);
    });
  }

  void add_adjoint(const Batch& batch, Vector by_cell, Vector& by_datum) const {
    add_by_datum(batch, batch.system->adjoint_response(std::move(by_cell)), by_datum);
  }

  void add_scores(const Batch& batch, const Vector& weighted_residuals,
                  std::map<Index, Vector>& scores) const {
    const Vector by_condition = batch.system->adjoint_response(weighted_residuals);
    const IndexVector blocks = at_.targets->blocks(batch.columns);
    for (Index first = 0, size; first < blocks.size(); first += size) {
      size = run_length(blocks, first);
      Vector& sum =
          scores.try_emplace(blocks[first], Vector::Zero(slopes_.data_size)).first->second;
      Vector of_block;
      if (size < blocks.size()) {
        of_block.setZero(by_condition.size());
        by_lane(of_block, at_.lanes()).middleRows(first, size) =
            by_lane(by_condition, at_.lanes()).middleRows(first, size);
      }
      add_by_datum(batch, size < blocks.size() ? of_block : by_condition, sum);
    }
  }

  // The Jacobian takes a solve for each datum or each variable that is observed, whichever are
  // fewer.
  void add_normal(const Batch& batch, Matrix& normal) const {
    const Index lanes = at_.lanes(), observed = at_.cells.rows(), size = slopes_.data_size;
    Matrix jacobian(observed * lanes, size);
    for (Index j = 0; j < std::min(observed, size); ++j) {
      if (size <= observed) {
        jacobian.col(j) = cell_change(batch, Vector::Unit(size, j));
      } else {
        Vector unit = Vector::Zero(jacobian.rows());
        unit.segment(j * lanes, lanes).setOnes();
        jacobian.middleRows(j * lanes, lanes) =
            by_lane(by_lane_and_datum(batch, batch.system->adjoint_response(unit)), lanes);
      }
    }
    jacobian.array().colwise() *= batch.weights.array().sqrt().eval();
    lapack::syrk(lapack::Op::kTransposed, jacobian, 1, normal);
  }

  // Many data enter a few conditions where costs are linear in features.
  void find_few_conditions() {
    Mask is_entered =
        Mask::Constant(slopes_.rows.size() > 0 ? slopes_.rows.maxCoeff() + 1 : 0, false);
    is_entered(slopes_.rows).setConstant(true);
    const Index count = is_entered.count(), size = slopes_.data_size;
    if (2 * count >= size || count > at_.cells.rows() || slopes_.rows.size() > 2 * size) return;
    conditions_ = positions(is_entered);
    places_ = slopes_.rows.unaryExpr([&](Index row) -> Index {
      return std::lower_bound(conditions_.begin(), conditions_.end(), row) - conditions_.begin();
    });
  }

  // JᵀWJ = Zᵀ·(SᵀWS)·Z, where S has the response to each of those conditions.
  void add_normal_by_condition(const Batch& batch, Matrix& normal) const {
    const Index lanes = at_.lanes(), count = conditions_.size();
    const Vector roots = batch.weights.cwiseSqrt();
    Matrix responses(roots.size(), count);
    for (Index r = 0; r < count; ++r) {
      Vector unit = Vector::Zero(batch.system->condition_count() * lanes);
      unit.segment(conditions_[r] * lanes, lanes).setOnes();
      responses.col(r) = roots.cwiseProduct(batch.system->response(std::move(unit)));
    }
    Matrix gram = Matrix::Zero(count * lanes, count);
    for (Index r = 0; r < count; ++r) {
      for (Index s = 0; s <= r; ++s) {
        for_each_lane(
            lanes, at_.cells.rows(),
            [lanes, a = &responses(0, r), b = &responses(0, s), out = &gram(s * lanes, r)](
                Index j, Index l) { out[l] += a[j * lanes + l] * b[j * lanes + l]; });
        gram.col(s).segment(r * lanes, lanes) = gram.col(r).segment(s * lanes, lanes);
      }
    }
    with_lanes(lanes, [&, entries = batch.entries.data(), columns = slopes_.columns.data(),
                       places = places_.data(), size = places_.size()](auto width) {
      double product[decltype(width)::value];
      for (Index e = 0; e < size; ++e) {
        const double* of_entry = &gram(0, places[e]);
        double* out = &normal(0, columns[e]);
        for (Index f = 0; f < size; ++f) {
          if (columns[f] < columns[e]) continue;
          simd_loop(width, [&](Index l) {
            product[l] = entries[e * width + l] * of_entry[places[f] * width + l];
          });
          out[columns[f]] += lane_dot<decltype(width)::value>(product, entries + f * width);
        }
      }
    });
  }

  // Each decision has probes of its own, so that a variable which is seldom free is not missed.
  void add_probes(const Batch& batch, BlockDiagonal& estimate) const {
    const Index count = at_.targets->decision_count, each = (4 * kProbes + count - 1) / count;
    Matrix probes(slopes_.data_size, batch.columns.size());
    for (Index probe = 0; probe < each; ++probe) {
      const Vector by_condition =
          batch.system->adjoint_response(random_residuals(batch, probe) / std::sqrt(each));
      deinterleave(by_lane_and_datum(batch, by_condition), index_range(0, probes.cols()), probes);
      for (const auto by_datum : probes.colwise()) estimate.add_outer(slopes_.adjoint(by_datum));
    }
  }

  // Times their weights.
  Vector random_residuals(const Batch& batch, Index seed) const {
    Matrix signs(at_.cells.rows(), batch.columns.size());
    for (Index l = 0; l < signs.cols(); ++l) {
      std::mt19937_64 random(seed * at_.targets->decision_count +
                             at_.targets->numbers[batch.columns[l]]);
      signs.col(l) = random_signs(signs.rows(), random);
    }
    Vector found = interleaved(signs, index_range(0, signs.cols()), at_.lanes());
    simd_for(found.size(), [out = found.data(), weights = batch.weights.data()](Index p) {
      out[p] *= std::sqrt(weights[p]);
    });
    return found;
  }

  Matrix in_theta(const Matrix& by_datum) const {
    Matrix found(sums.scores.rows(), by_datum.cols());
    for (Index k = 0; k < found.cols(); ++k) found.col(k) = slopes_.adjoint(by_datum.col(k));
    return found;
  }

  // Jᵀ times what `by_cell` gives for each batch.
  Vector adjoint_of(const std::function<Vector(const Batch&)>& by_cell) const {
    std::vector<Vector> parts(at_.part_count());
    at_.for_each_batch([&](Index part, Index number) {
      if (number == at_.first_batch(part)) parts[part].setZero(slopes_.data_size);
      Batch remade;
      if (!kept_[number].system) {
        FactoredBatch factored;
        at_.factor(number, factored);
        remade = with_entries(factored);
      }
      const Batch& batch = remade.system ? remade : kept_[number];
      add_adjoint(batch, by_cell(batch), parts[part]);
    });
    return slopes_.adjoint(sum_of(std::move(parts)));
  }

  const Perturbation slopes_;
  const LinearizationPoint at_;
  std::vector<Batch> kept_;  // without a system where it is not kept
  // The conditions that the data enter, if they are few; and the one of each entry of Z.
  IndexVector conditions_, places_;
};

}  // namespace

std::unique_ptr<Linearization> linearize_sparse(Perturbation perturbation,
                                                const ParameterMap* blocks, LinearizationPoint at) {
  return std::make_unique<SparseLinearization>(std::move(perturbation), blocks, std::move(at));
}

}  // namespace iqp

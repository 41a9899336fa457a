#include "iqp/learn/product_linearization.hpp"

#include <cmath>

#include "iqp/linalg/parallel.hpp"

namespace iqp {
namespace {

class ProductLinearization final : public Linearization {
 public:
  ProductLinearization(std::unique_ptr<const Perturbation> slopes, const ParameterMap& layout,
                       const Prediction& at, const Matrix& residuals, const Matrix& weights,
                       const Resources& resources)
      : slopes_(std::move(slopes)),
        layout_(layout),
        at_(at),
        resources_(resources),
        weights_(weights),
        weighted_residuals_(weights.cwiseProduct(residuals)),
        systems_(weights.cols()) {
    smoothing_slopes.resizeLike(residuals);
    std::atomic<std::size_t> kept_bytes = 0;
    for_each_part(0, count(), [&](Index, Index k) {
      auto system = at.problems.make_system();
      smoothing_slopes.col(k) = system->observed_change(factor(*system, k));
      if ((kept_bytes += system->bytes()) <= resources.factor_bytes)
        systems_[k] = std::move(system);
    });
    smoothing_overlap = adjoint_of(0, count(), [&](const ForwardSystem&, Index k) -> Vector {
      return weights_.col(k).cwiseProduct(smoothing_slopes.col(k));
    });
  }

  Vector gradient(Index first, Index size) const override {
    return adjoint_of(first, size, [&](const ForwardSystem&, Index k) -> Vector {
      return weighted_residuals_.col(k);
    });
  }

  Vector normal_product(const Vector& step) const override {
    const Vector change = slopes_->change(step);
    return adjoint_of(0, count(), [&](const ForwardSystem& system, Index k) -> Vector {
      return weights_.col(k).cwiseProduct(slopes_->cell_change(system, k, change));
    });
  }

  Matrix normal_matrix(bool) const override { return {}; }

  Vector random_gradient(int seed) const override {
    return adjoint_of(
        0, count(), [&](const ForwardSystem&, Index k) { return random_residuals(k, -1 - seed); });
  }

  // Each decision has probes of its own, so that a variable which is seldom free is not missed.
  std::optional<BlockDiagonal> blocks() const override {
    constexpr Index kLeastProbes = 100;
    const Index each = (kLeastProbes + count() - 1) / count();
    std::vector<BlockDiagonal> sums(kParts, BlockDiagonal(layout_));
    for_each_system(0, count(), [&](Index part, const ForwardSystem& system, Index k) {
      for (Index probe = 0; probe < each; ++probe) {
        Vector by_datum = Vector::Zero(slopes_->data_size());
        slopes_->add_adjoint(system, k, random_residuals(k, probe) / std::sqrt(each), by_datum);
        sums[part].add_outer(slopes_->adjoint(std::move(by_datum)));
      }
    });
    for (Index part = 1; part < kParts; ++part) sums[0] += sums[part];
    return std::move(sums[0]);
  }

 private:
  // A fixed number of partial sums keeps the answer the same for any number of threads.
  static constexpr Index kParts = 16;

  Index count() const { return weights_.cols(); }

  // Returns the slope in log μ.
  Vector factor(ForwardSystem& system, Index k) const {
    return CentralPath(system).linearize(at_.decisions[k], at_.mu, at_.path, k);
  }

  // Times their weights.
  Vector random_residuals(Index k, Index seed) const {
    std::mt19937_64 random(seed * count() + k);
    return random_signs(weights_.rows(), random).cwiseProduct(weights_.col(k).cwiseSqrt());
  }

  void for_each_part(Index first, Index size,
                     const std::function<void(Index part, Index k)>& task) const {
    constexpr Index kCellsForThreads = 8192;
    const int threads = size * weights_.rows() < kCellsForThreads ? 1 : resources_.threads;
    parallel_for(kParts, threads, [&](Index part) {
      for (Index k = part * size / kParts; k < (part + 1) * size / kParts; ++k) {
        resources_.checkpoint();
        task(part, first + k);
      }
    });
  }

  template <typename Task>
  void for_each_system(Index first, Index size, const Task& task) const {
    std::vector<std::unique_ptr<ForwardSystem>> spare(kParts);
    for_each_part(first, size, [&](Index part, Index k) {
      if (systems_[k]) return task(part, *systems_[k], k);
      if (!spare[part]) spare[part] = at_.problems.make_system();
      factor(*spare[part], k);
      task(part, *spare[part], k);
    });
  }

  // Jᵀ times the columns that `by_cell` gives for these decisions.
  template <typename ByCell>
  Vector adjoint_of(Index first, Index size, const ByCell& by_cell) const {
    std::vector<Vector> sums(kParts, Vector::Zero(slopes_->data_size()));
    for_each_system(first, size, [&](Index part, const ForwardSystem& system, Index k) {
      slopes_->add_adjoint(system, k, by_cell(system, k), sums[part]);
    });
    for (Index part = 1; part < kParts; ++part) sums[0] += sums[part];
    return slopes_->adjoint(std::move(sums[0]));
  }

  const std::unique_ptr<const Perturbation> slopes_;
  const ParameterMap& layout_;
  const Prediction& at_;
  const Resources& resources_;
  const Matrix weights_, weighted_residuals_;
  std::vector<std::unique_ptr<ForwardSystem>> systems_;  // null where it is not kept
};

}  // namespace

std::unique_ptr<Linearization> linearize_by_products(std::unique_ptr<const Perturbation> slopes,
                                                     const ParameterMap& blocks,
                                                     const Prediction& at, const Matrix& residuals,
                                                     const Matrix& weights,
                                                     const Resources& resources) {
  return std::make_unique<ProductLinearization>(std::move(slopes), blocks, at, residuals, weights,
                                                resources);
}

}  // namespace iqp

#include "iqp/distributed/distributed_predictor.hpp"

#include <algorithm>
#include <optional>

#include "iqp/linalg/parallel.hpp"

namespace iqp {

// The workers keep an object for as long as this lives.
class DistributedPredictor::RemoteObject {
 public:
  explicit RemoteObject(DistributedPredictor& owner)
      : predictor(owner), number(owner.next_number_++) {}
  RemoteObject(const RemoteObject&) = delete;
  ~RemoteObject() { predictor.forget(number); }

  DistributedPredictor& predictor;
  const Index number;
};

class DistributedPredictor::RemoteLinearization final : public Linearization, public RemoteObject {
 public:
  RemoteLinearization(DistributedPredictor& owner, const IndexVector& decisions)
      : RemoteObject(owner), decisions_(decisions) {}

  Vector normal_product(const Vector& step) const override {
    return predictor.total<Vector>(Command::kProduct, decisions_,
                                   [&](Writer& out, auto...) { out(number, step); });
  }
  Vector random_gradient(int seed) const override {
    return predictor.total<Vector>(Command::kRandomGradient, decisions_,
                                   [&](Writer& out, auto...) { out(number, seed); });
  }

 private:
  const IndexVector& decisions_;
};

class DistributedPredictor::RemotePrediction final : public Prediction, public RemoteObject {
 public:
  RemotePrediction(DistributedPredictor& owner, Vector at_theta, double at_mu, IndexVector numbers)
      : Prediction(std::move(at_theta), at_mu, std::move(numbers)), RemoteObject(owner) {}

  const Matrix& cells() const override {
    if (cells_) return *cells_;
    Matrix all;
    Index filled = 0;
    const auto append = [&](Reader& in) {
      const auto part = in.next<Matrix>();
      if (filled == 0) all.resize(part.rows(), decisions.size());
      all.middleCols(filled, part.cols()) = part;
      filled += part.cols();
    };
    predictor.ask(Command::kCells, decisions, [&](Writer& out, auto...) { out(number); }, append);
    return cells_.emplace(std::move(all));
  }

  std::unique_ptr<Linearization> linearize(const TargetsPtr& targets, const Vector& precisions,
                                           bool is_whole) const override {
    const Index held = predictor.number_of(targets, decisions);
    auto found = std::make_unique<RemoteLinearization>(predictor, decisions);
    found->sums = predictor.total<GaussNewtonSums>(
        Command::kLinearize, decisions,
        [&](Writer& out, auto...) { out(found->number, number, held, precisions, is_whole); });
    return found;
  }

  PredictionPtr moved(const Vector& new_theta, double new_mu,
                      const IndexVector& columns) const override {
    auto found =
        std::make_shared<RemotePrediction>(predictor, new_theta, new_mu, decisions(columns));
    const auto arguments = [&](Writer& out, Index worker, Index first, Index count) {
      const Index before = (decisions.array() < predictor.starts_[worker]).count();
      const IndexVector of_worker =
          columns.segment(first, columns.size() < decisions.size() ? count : 0);
      out(found->number, new_theta, new_mu, number, IndexVector(of_worker.array() - before));
    };
    return predictor.ask(Command::kMove, found->decisions, arguments) ? found : nullptr;
  }

 private:
  Vector sum(const TargetsPtr& targets) const override {
    const Index held = predictor.number_of(targets, decisions);
    return predictor.total<Vector>(Command::kSum, decisions,
                                   [&](Writer& out, auto...) { out(number, held); });
  }

  mutable std::optional<Matrix> cells_;
};

PredictionPtr DistributedPredictor::predict(const Vector& theta, double mu, IndexVector decisions) {
  constexpr Index kMostHere = 400'000;  // parameters times decisions
  const bool is_sample = decisions.size() < starts_[starts_.size() - 1];
  if (is_sample && !map_.is_costly() && decisions.size() * map_.count() <= kMostHere)
    return local_.predict(theta, mu, std::move(decisions));
  auto found = std::make_shared<RemotePrediction>(*this, theta, mu, std::move(decisions));
  const auto arguments = [&](Writer& out, Index worker, Index first, Index count) {
    out(found->number, theta, mu,
        IndexVector(found->decisions.segment(first, count).array() - starts_[worker]));
  };
  return ask(Command::kPredict, found->decisions, arguments) ? found : nullptr;
}

bool DistributedPredictor::ask(Command command, const IndexVector& decisions,
                               const Arguments& arguments,
                               const std::function<void(Reader&)>& use) {
  std::vector<std::string> requests(forgotten_.size());
  const auto first_of = [&](Index worker) -> Index {
    return std::lower_bound(decisions.begin(), decisions.end(), starts_[worker]) -
           decisions.begin();
  };
  for (Index worker = 0; worker < starts_.size() - 1; ++worker) {
    const Index first = first_of(worker), count = first_of(worker + 1) - first;
    if (count == 0) continue;
    Writer out;
    out(resources_.clock.seconds_left(), std::exchange(forgotten_[worker], {}), command);
    arguments(out, worker, first, count);
    requests[worker] = std::move(out.bytes);
  }
  for (const std::string& reply : exchange_(requests)) {
    if (reply.empty()) continue;
    Reader in(reply);
    const auto verdict = in.next<Verdict>();
    if (verdict == Verdict::kOutOfTime) throw OutOfTime();
    if (verdict == Verdict::kNoFactor) throw LostDefiniteness();
    if (verdict == Verdict::kNoSolution) return false;
    if (use) use(in);
  }
  return true;
}

template <typename Sum>
Sum DistributedPredictor::total(Command command, const IndexVector& decisions,
                                const Arguments& arguments) {
  std::vector<Sum> parts;
  ask(command, decisions, arguments, [&](Reader& in) { parts.push_back(in.next<Sum>()); });
  return sum_of(std::move(parts));
}

Index DistributedPredictor::number_of(const TargetsPtr& targets, const IndexVector& decisions) {
  for (auto held = held_.begin(); held != held_.end();) {
    if (held->first.lock() == targets) return held->second;
    if (held->first.expired()) forget(held->second);
    held = held->first.expired() ? held_.erase(held) : held + 1;
  }
  const Index number = next_number_++;
  ask(Command::kHold, decisions, [&](Writer& out, Index, Index first, Index count) {
    out(number,
        Targets{targets->cells.middleCols(first, count), targets->weights.middleCols(first, count),
                targets->numbers.segment(first, count), targets->blocks.segment(first, count),
                targets->decision_count, targets->block_count});
  });
  held_.emplace_back(targets, number);
  return number;
}

void DistributedPredictor::forget(Index number) {
  for (auto& of_worker : forgotten_) of_worker.push_back(number);
}

}  // namespace iqp

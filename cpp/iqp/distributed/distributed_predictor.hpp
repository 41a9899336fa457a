#pragma once

#include <functional>

#include "iqp/distributed/protocol.hpp"
#include "iqp/estimator/local_predictor.hpp"

namespace iqp {

// Sends a request to each worker for which it is not empty, all at once, and returns their replies.
// It throws if a worker is lost.
using Exchange = std::function<std::vector<std::string>(const std::vector<std::string>&)>;

// Leaves each pass to Workers, and adds up what they find. Only a small sample of the decisions is
// solved here, as a pass over it is quicker than a round trip.
class DistributedPredictor final : public Predictor {
 public:
  // Worker w holds the decisions from starts[w] to starts[w + 1]. The map and the resources must
  // outlive this.
  DistributedPredictor(const ProblemMap& map, IndexVector starts, Exchange exchange,
                       const Resources& resources)
      : map_(map),
        local_(map, resources),
        starts_(std::move(starts)),
        exchange_(std::move(exchange)),
        resources_(resources),
        forgotten_(starts_.size() - 1) {}

  PredictionPtr predict(const Vector& theta, double mu, IndexVector decisions) override;

 private:
  class RemoteObject;
  class RemotePrediction;
  class RemoteLinearization;
  // Writes the arguments for a worker, given the first of its columns and their number.
  using Arguments = std::function<void(Writer&, Index worker, Index first, Index count)>;

  // Asks the workers that hold any of these decisions, and gives `use` each result in turn. False
  // if a forward problem has no solution.
  bool ask(Command command, const IndexVector& decisions, const Arguments& arguments,
           const std::function<void(Reader&)>& use = {});
  template <typename Sum>
  Sum total(Command command, const IndexVector& decisions, const Arguments& arguments);
  // Returns the number under which the workers hold these targets. They are sent only once.
  Index number_of(const TargetsPtr& targets, const IndexVector& decisions);
  void forget(Index number);

  const ProblemMap& map_;
  LocalPredictor local_;
  const IndexVector starts_;
  const Exchange exchange_;
  const Resources& resources_;
  Index next_number_ = 0;
  std::vector<std::vector<Index>> forgotten_;  // for each worker's next request
  std::vector<std::pair<std::weak_ptr<const Targets>, Index>> held_;
};

}  // namespace iqp

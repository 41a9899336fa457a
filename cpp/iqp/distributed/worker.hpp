#pragma once

#include <map>

#include "iqp/distributed/protocol.hpp"
#include "iqp/distributed/retained_memory.hpp"
#include "iqp/estimator/local_predictor.hpp"
#include "iqp/estimator/models/program_map.hpp"

namespace iqp {

// Holds a share of the decisions, with their points and factors, and answers requests about them.
class Worker {
 public:
  // The bytes are those of ProblemMap::write_share. Only a map that `is_costly` needs a tabulator,
  // which is that of the share.
  Worker(std::string_view share, Tabulator tabulator, int threads);

  std::string answer(std::string_view request);

 private:
  Verdict perform(Command command, Reader& in, Writer& out);

  const RetainedMemory memory_;
  Resources resources_;
  ParameterMap parameters_;  // of an objective
  std::unique_ptr<const ProblemMap> map_;
  LocalPredictor predictor_;
  std::map<Index, PredictionPtr> predictions_;
  std::map<Index, TargetsPtr> targets_;
  // Each with the prediction that it needs.
  std::map<Index, std::pair<PredictionPtr, std::unique_ptr<Linearization>>> linearizations_;
};

}  // namespace iqp

#include "iqp/distributed/worker.hpp"

#include "iqp/estimator/models/objective_map.hpp"

namespace iqp {
namespace {

std::unique_ptr<ProblemMap> read_share(Reader in, Tabulator tabulator, ParameterMap& parameters) {
  if (in.next<MapKind>() == MapKind::kProgram)
    return std::make_unique<ProgramMap>(std::move(tabulator), in.next<ProgramData>());
  parameters = in.next<ParameterMap>();
  Vector first_R = in.next<Vector>();
  ObjectiveData data = in.next<ObjectiveData>();
  return std::make_unique<ObjectiveMap>(parameters, std::move(first_R), std::move(data),
                                        in.next<Polyhedra>());
}

}  // namespace

Worker::Worker(std::string_view share, Tabulator tabulator, int threads)
    : resources_{threads},
      map_(read_share(Reader(share), std::move(tabulator), parameters_)),
      predictor_(*map_, resources_) {}

std::string Worker::answer(std::string_view request) {
  Reader in(request);
  resources_.clock = Stopwatch(in.next<double>());
  for (const Index number : in.next<std::vector<Index>>()) {
    linearizations_.erase(number);
    predictions_.erase(number);
    targets_.erase(number);
  }
  Writer out;
  Verdict verdict = Verdict::kDone;
  try {
    verdict = perform(in.next<Command>(), in, out(verdict));
  } catch (const LostDefiniteness&) {
    verdict = Verdict::kNoFactor;
  } catch (const OutOfTime&) {
    verdict = Verdict::kOutOfTime;
  }
  return verdict == Verdict::kDone ? std::move(out.bytes) : Writer()(verdict).bytes;
}

Verdict Worker::perform(Command command, Reader& in, Writer& out) {
  const auto number = in.next<Index>();
  switch (command) {
    case Command::kPredict:
    case Command::kMove: {
      const auto theta = in.next<Vector>();
      const auto mu = in.next<double>();
      const auto near = command == Command::kMove ? predictions_.at(in.next<Index>()) : nullptr;
      const auto chosen = in.next<IndexVector>();
      predictions_[number] = !near                ? predictor_.predict(theta, mu, chosen)
                             : chosen.size() == 0 ? near->moved(theta, mu)
                                                  : near->moved(theta, mu, chosen);
      return predictions_[number] ? Verdict::kDone : Verdict::kNoSolution;
    }
    case Command::kCells:
      out(predictions_.at(number)->cells());
      break;
    case Command::kHold:
      targets_[number] = std::make_shared<Targets>(in.next<Targets>());
      break;
    case Command::kSum:
      out(predictions_.at(number)->sums_of_squares(targets_.at(in.next<Index>())));
      break;
    case Command::kLinearize: {
      auto& [at, slopes] = linearizations_[number];
      at = predictions_.at(in.next<Index>());
      const TargetsPtr& targets = targets_.at(in.next<Index>());
      const auto precisions = in.next<Vector>();
      slopes = at->linearize(targets, precisions, in.next<bool>());
      out(slopes->sums);
      break;
    }
    case Command::kProduct:
      out(linearizations_.at(number).second->normal_product(in.next<Vector>()));
      break;
    case Command::kRandomGradient:
      out(linearizations_.at(number).second->random_gradient(in.next<int>()));
      break;
  }
  return Verdict::kDone;
}

}  // namespace iqp

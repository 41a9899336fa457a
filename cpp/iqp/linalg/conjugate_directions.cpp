#include "iqp/linalg/conjugate_directions.hpp"

#include <cmath>

namespace iqp {

Vector ConjugateDirections::solve(Vector rhs, double tolerance, int most_products) {
  constexpr std::size_t kMostKept = 200;  // from one solve for the next
  if (!apply_) return precondition_(rhs);
  if (directions_.size() > kMostKept) directions_.resize(kMostKept);
  const double goal = tolerance * tolerance * rhs.dot(precondition_(rhs));
  Vector found = Vector::Zero(rhs.size());
  const auto advance = [&](const std::pair<Vector, Vector>& along) {
    const double length = along.first.dot(rhs);
    found += length * along.first;
    rhs -= length * along.second;
  };
  for (const auto& along : directions_) advance(along);
  for (int step = 0; step < most_products; ++step) {
    Vector direction = precondition_(rhs);
    if (!(direction.dot(rhs) > goal)) break;
    for (const auto& [old, image] : directions_) direction -= image.dot(direction) * old;
    const Vector image = apply_(direction);
    ++products_;
    const double length = std::sqrt(direction.dot(image));
    if (!(length > 0)) break;
    advance(directions_.emplace_back(direction / length, image / length));
  }
  return found;
}

}  // namespace iqp

#include "iqp/learn/problem_map.hpp"

#include "iqp/linalg/lapack.hpp"

namespace iqp {

Vector ProblemMap::normal_product(const Vector& step) const {
  return lapack::product(lapack::Op::kPlain, normal_matrix(true), step);
}

bool ProblemMap::decide(const SystemMaker& make_system, double mu, bool is_near,
                        const Resources& resources, PathPoints& path) {
  constexpr double kMostError = 1e-5, kFarthest = 1e7;
  const Vector errors = follow_all(make_system, mu, is_near, kMostError, resources, path);
  return (errors.array() <= kMostError).all() && (path.points.array().abs() < kFarthest).all();
}

}  // namespace iqp

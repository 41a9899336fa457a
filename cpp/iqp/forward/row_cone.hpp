// The cones in which some rows of a forward problem must lie.
#pragma once

#include <tuple>
#include <vector>

#include "iqp/linalg/types.hpp"

namespace iqp {

// The inverse of μ·∇²F, which for each cone has at most three distinct eigenvalues:
//
//   middle·I + (largest − middle)·flat·flatᵀ − (middle − smallest)·steep·steepᵀ
//
// It is a view of `size(rows)` numbers.
class InverseHessian {
 public:
  static Index size(Index rows) { return 3 + 2 * rows; }
  InverseHessian(double* data, Index rows)
      : largest(data[0]),
        middle(data[1]),
        smallest(data[2]),
        flat(data + 3, rows),
        steep(data + 3 + rows, rows) {}

  // Multiplies what v views by the matrix that has `function` of these eigenvalues.
  template <typename Function, typename View>
  void apply(Function function, View v) const {
    const double usual = function(middle), along_flat = (function(largest) - usual) * flat.dot(v),
                 along_steep = (function(smallest) - usual) * steep.dot(v);
    v = usual * v + along_flat * flat + along_steep * steep;
  }

  double &largest, &middle, &smallest;
  Eigen::Map<Vector> flat, steep;  // of unit length
};

// A cone of s = (a, b, c), with its logarithmically homogeneous barrier F.
//
//   second order   2ab ≥ ‖c‖²                    −½·log(2ab − ‖c‖²)
//   exponential    a·(log(b/a) − shift) ≥ c      −log(a·(log(b/a) − shift) − c) − log a − log b
//   power          aᵅ·b¹⁻ᵅ ≥ |c|                 −log(a²ᵅ·b²⁻²ᵅ − c²) − (1 − α)·log a − α·log b
//
// In this rotated form a and b may have any units, and c then has that of aᵅ·b¹⁻ᵅ. The exponent α
// is ½ in the first kind and 1 in the second.
struct RowCone {
  enum class Kind { kSecondOrder, kExponential, kPower };

  // ⟨s, −∇F(s)⟩, which is the same for all s.
  double degree() const { return kind == Kind::kSecondOrder ? 1 : 3; }
  // These two add `length` times a vector that lies well inside the cone, or its dual.
  void add_interior(double length, VectorRef s) const;
  void add_dual_interior(double length, VectorRef u) const;
  // The longest step, up to `most` and to about three digits, that stays in the cone or its dual.
  // The start may be outside by its rounding error.
  double longest_step(VectorView from, VectorView step, double most, bool is_dual) const;
  // Keeps s − u, and moves the pair to the central path, where u = −μ·∇F(s). So s becomes the
  // proximal point of μ·F, which for μ → 0 is the projection. A pair that is near takes less time.
  void center(double mu, VectorRef s, VectorRef u, InverseHessian inverse) const;
  // Sets the factors of c's rows from those of a and b. Returns the cone of the rows times those.
  RowCone scaled(VectorRef factors) const;

  template <typename Self>
  static auto fields(Self& self) {
    return std::tie(self.kind, self.first, self.size, self.exponent, self.shift);
  }

  Kind kind;
  Index first, size;  // among the rows of all cones, which are a problem's last
  double exponent, shift = 0;
};

using RowCones = std::vector<RowCone>;

inline Index row_count(const RowCones& cones) {
  return cones.empty() ? 0 : cones.back().first + cones.back().size;
}

// Scales all cones, by a factor for each of their rows.
RowCones scaled(RowCones cones, VectorRef factors);

// Sets s to the projection of s − u onto the cone, and u to that of u − s onto the dual cone.
void project(const RowCone& cone, VectorRef s, VectorRef u);

}  // namespace iqp

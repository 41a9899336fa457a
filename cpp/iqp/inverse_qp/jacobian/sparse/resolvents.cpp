#include "iqp/inverse_qp/jacobian/sparse/resolvents.hpp"

#include <cmath>

#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/parallel.hpp"

namespace iqp {
namespace {

constexpr int kWidth = ComplexLanes::kCount;
// The last factored node, over the radius. A larger one trades terms of the series for factors.
constexpr double kLastFactored = 4;
// The last node, over that one. Eigenvalues up to the root of this are met to rounding.
constexpr double kReach = 1e32;
constexpr Index kMostFactors = 80;  // the error is then below rounding

SparseMatrix with_diagonal(const SparseMatrix& matrix) {
  SparseMatrix identity(matrix.rows(), matrix.cols());
  identity.setIdentity();
  return matrix + 0 * identity;
}

double graded_unit(double radius, Index count) {
  return kLastFactored * radius / graded_node(count - 1);
}

void reserve(LaneVector& vector, Index size) {
  if (vector.size() == size) return;
  vector.resize(size);
  ask_for_huge_pages(vector.data(), size * sizeof(ComplexLanes));
}

}  // namespace

OrderedEstimate::OrderedEstimate(SparseMatrix G0, double max_entries, int thread_count)
    : matrix(with_diagonal(G0)),
      ordering(matrix, max_entries),
      radius((matrix.cwiseAbs() * Vector::Ones(matrix.cols())).maxCoeff() + kTinySize),
      threads(thread_count) {}

Index OrderedEstimate::factor_count(double error) const {
  Index count = 2 * kWidth;
  while (count < kMostFactors && kGradedError * graded_unit(radius, count) > error) count += kWidth;
  return count;
}

Resolvents::Resolvents(const OrderedEstimate& G0, const LdlPattern& pattern, Index count)
    : G0_(G0), pattern_(pattern), count_(count), factors_(count / kWidth) {
  const double unit = graded_unit(G0.radius, count);
  error_ = kGradedError * unit;
  rule_ = graded_rule(unit, kReach * kLastFactored * G0.radius);
  parallel_for(factors_.size(), threads(),
               [&](Index g) { factors_[g] = factor(rule_.nodes.data() + g * kWidth); });

  // (G0 − it)⁻¹ = (i/t)·Σ (G0/it)ᵏ
  const Vector far = rule_.nodes.tail(rule_.nodes.size() - count);
  series_.resize(far.size(), std::ceil(std::log(unit / far[0]) / std::log(G0.radius / far[0])));
  for (Index k = 0; k < far.size(); ++k) {
    std::complex<double> term(0, 1);
    for (Index m = 0; m < series_.cols(); ++m) {
      series_(k, m) = term / far[k];
      term *= std::complex(0.0, std::abs(term) > kTinySize ? -G0.radius / far[k] : 0);
    }
  }
}

int Resolvents::threads() const {
  constexpr double kEntriesForThreads = 4e4;  // fewer do not repay their start
  return pattern_.size() > kEntriesForThreads ? G0_.threads : 1;
}

// No pivot can vanish, as the imaginary part of the matrix is definite.
LaneVector Resolvents::factor(const double* nodes) const {
  LaneVector values;
  reserve(values, pattern_.size());
  values.setZero();
  for_each_entry(G0_.matrix, [&](Index i, Index j, double entry) {
    if (i < j) values[pattern_.slot(i, j)] = entry;
    for (int l = 0; i == j && l < kWidth; ++l)
      values[pattern_.pivot_slot(i)].set_lane(l, {entry, -nodes[l]});
  });
  pattern_.factor(values);
  return values;
}

void Resolvents::solve(VectorView vector, Solved& out) const {
  const Index n = vector.size(), groups = factors_.size();
  out.factored.resize(groups);
  if (out.powers.size() == 0) out.powers = large_matrix(n, series_.cols());
  parallel_for(groups + 1, threads(), [&](Index g) {
    if (g < groups) {
      reserve(out.factored[g], n);
      vectorized(
          [n, to = out.factored[g].data(), from = vector.data()] { std::copy_n(from, n, to); });
      return pattern_.solve(factors_[g], out.factored[g]);
    }
    out.powers.col(0) = vector;
    for (Index m = 1; m < out.powers.cols(); ++m)
      out.powers.col(m).noalias() =
          (1 / G0_.radius) * (G0_.matrix.transpose() * out.powers.col(m - 1));
  });
}

std::pair<Complexes, Complexes> Resolvents::dots(const Solved& solved, const Vector& u,
                                                 const Vector& v) const {
  Complexes with_u(rule_.nodes.size()), with_v(rule_.nodes.size());
  const Index n = u.size(), groups = factors_.size();
  parallel_for(groups + 1, threads(), [&](Index g) {
    if (g == groups) {
      with_u.tail(series_.rows()) = series_.lazyProduct((solved.powers.transpose() * u).eval());
      with_v.tail(series_.rows()) = series_.lazyProduct((solved.powers.transpose() * v).eval());
      return;
    }
    ComplexLanes sums[2];
    vectorized([n, &sums, lanes = solved.factored[g].data(), a = u.data(), b = v.data()] {
      ComplexLanes first = 0, second = 0;
      for (Index i = 0; i < n; ++i)
        first = first + a[i] * lanes[i], second = second + b[i] * lanes[i];
      sums[0] = first, sums[1] = second;
    });
    for (int l = 0; l < kWidth; ++l)
      with_u[g * kWidth + l] = sums[0].lane(l), with_v[g * kWidth + l] = sums[1].lane(l);
  });
  return {with_u, with_v};
}

void Resolvents::add(const std::vector<Term>& terms, VectorRef out) const {
  constexpr Index kRows = 2048;  // whose sums stay in the cache
  std::vector<std::pair<const ComplexLanes*, ComplexLanes>> parts;
  std::vector<Vector> of_powers;
  for (const Term& term : terms) {
    for (std::size_t g = 0; g < factors_.size(); ++g) {
      parts.emplace_back(term.solved.factored[g].data(), 0);
      for (int l = 0; l < kWidth; ++l)
        parts.back().second.set_lane(l, term.coefficients[g * kWidth + l]);
    }
    of_powers.push_back(
        series_.transpose().lazyProduct(term.coefficients.tail(series_.rows()).matrix()).real());
  }
  parallel_for((out.size() + kRows - 1) / kRows, threads(), [&](Index block) {
    const Index first = block * kRows, count = std::min(kRows, out.size() - first);
    vectorized([&] {
      ComplexLanes::Part sums[kRows];
      for (Index i = 0; i < count; ++i) sums[i] = ComplexLanes(0).re;
      for (const auto& part : parts) {
        const ComplexLanes *lanes = part.first + first, by = part.second;
        for (Index i = 0; i < count; ++i) sums[i] += (by * lanes[i]).re;
      }
      for (Index i = 0; i < count; ++i)
        out[first + i] += (sums[i][0] + sums[i][1]) + (sums[i][2] + sums[i][3]);
    });
    for (std::size_t t = 0; t < terms.size(); ++t)
      out.segment(first, count).noalias() +=
          terms[t].solved.powers.middleRows(first, count) * of_powers[t];
  });
}

// The arguments of the pivots add up to that of the determinant, which has Σ atan(λ/t).
double Resolvents::signed_square() const {
  Vector nodes(count_ + kWidth), excess(nodes.size());
  nodes.head(count_) = rule_.nodes.head(count_);
  // Chebyshev's points in 1/t², between the last node and infinity.
  nodes.tail(kWidth) =
      nodes[count_ - 1] / (Eigen::Array4d::LinSpaced(1, kWidth) * M_PI / (2 * kWidth + 1)).cos();
  const Vector diagonal = G0_.matrix.diagonal();
  parallel_for(factors_.size() + 1, threads(), [&](Index task) {
    const std::size_t g = factors_.size() - task;
    const LaneVector further = task == 0 ? factor(nodes.data() + count_) : LaneVector();
    const LaneVector& factored = task == 0 ? further : factors_[g];
    double sums[kWidth] = {};
    for (Index j = 0; j < diagonal.size(); ++j) {
      const ComplexLanes& reciprocal = factored[pattern_.pivot_slot(j)];
      for (int l = 0; l < kWidth; ++l)
        sums[l] +=
            diagonal[j] - nodes[g * kWidth + l] * std::atan(reciprocal.re[l] / reciprocal.im[l]);
    }
    std::copy_n(sums, kWidth, excess.data() + g * kWidth);
  });
  return signed_square_of(rule_, excess.head(count_), nodes.tail(kWidth + 2),
                          excess.tail(kWidth + 2));
}

// λ·|λ| = (4/π)·∫ (λ − t·atan(λ/t)) dt. Far out, t² times the integrand is a polynomial in 1/t².
double signed_square_of(const Quadrature& rule, const Vector& excess, const Vector& far_nodes,
                        const Vector& far_excess) {
  const Vector known = far_nodes.cwiseAbs2().cwiseInverse();
  double sum = rule.weights.head(excess.size()).dot(excess);
  for (Index k = excess.size(); k < rule.nodes.size(); ++k) {
    const double at = std::pow(rule.nodes[k], -2);
    for (Index i = 0; i < known.size(); ++i) {
      double term = rule.weights[k] * far_excess[i] * at / known[i];
      for (Index j = 0; j < known.size(); ++j)
        term *= i == j ? 1 : (at - known[j]) / (known[i] - known[j]);
      sum += term;
    }
  }
  return 2 * sum;
}

}  // namespace iqp

#include "iqp/parameters/cone_penalty.hpp"

#include <algorithm>
#include <cmath>

#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

void ConePenalty::evaluate(VectorView theta) {
  constexpr double kRoundoff = 1e-15;
  spectra_.clear();
  next_ = multiplier_ - weight * map_.above_floor(theta);
  if (extra_floor_.size() > 0) next_ += weight * extra_floor_;
  for (Index b = 0; b < map_.block_count(); ++b) {
    auto block = map_.block(next_, b);
    const Index n = block.rows();
    // A Cholesky factor settles the usual case at a twentieth of an eigendecomposition's cost.
    const double noise = kRoundoff * block.norm();
    Matrix vectors = -block;
    vectors.diagonal().array() += noise;
    if (noise == 0 || (n == 1 ? vectors(0, 0) > 0 : lapack::cholesky(vectors))) {
      block.setZero();
      continue;
    }
    if (!std::isfinite(noise)) continue;
    vectors = block;
    const Vector values = lapack::eigendecompose(vectors);
    const Index positive = (values.array() > noise).count(), rest = n - positive;
    Matrix root = vectors.rightCols(positive), differences = Matrix::Ones(n, positive);
    for (Index k = 0; k < positive; ++k) {
      const double value = values[rest + k];
      root.col(k) *= std::sqrt(value);
      differences.col(k).head(rest) = value / (value - values.head(rest).array().min(0.0));
    }
    block.setZero();
    if (positive == 0) continue;
    lapack::gemm(Op::kPlain, Op::kTransposed, 1, root, root, 0, block);
    spectra_.push_back({b, positive, std::move(vectors), std::move(differences)});
  }
}

void ConePenalty::add_hessian_product(VectorView direction, VectorRef out) const {
  if (!is_active()) return;
  const Vector change = map_.change(direction);
  Vector image = Vector::Zero(change.size());
  for (const auto& [b, positive, vectors, differences] : spectra_) {
    const auto last = vectors.rightCols(positive);
    Matrix turned =
        lapack::product(Op::kTransposed, Op::kPlain, vectors,
                        lapack::product(Op::kPlain, Op::kPlain, map_.block(change, b), last));
    // The basis is symmetric, so the mirror image of the mixed part is had by doubling it.
    turned.array() *= differences.array();
    turned.topRows(vectors.rows() - positive) *= 2;
    lapack::gemm(Op::kPlain, Op::kTransposed, weight,
                 lapack::product(Op::kPlain, Op::kPlain, vectors, turned), last, 0,
                 map_.block(image, b));
  }
  out += map_.coordinates(image);
}

std::vector<Index> ConePenalty::curved_parameters() const {
  std::vector<bool> is_curved(map_.packed_size(), false);
  for (const Spectrum& spectrum : spectra_) {
    std::fill_n(is_curved.begin() + map_.first_entry(spectrum.block), spectrum.vectors.size(),
                true);
  }
  std::vector<Index> curved;
  for (Index j = 0; j < map_.count(); ++j) {
    SparseMatrix::InnerIterator entry(map_.basis(), j);
    while (entry && !is_curved[entry.row()]) ++entry;
    if (entry) curved.push_back(j);
  }
  return curved;
}

Index ConePenalty::root_rows() const {
  Index rows = 0;
  for (const Spectrum& spectrum : spectra_) {
    rows += spectrum.positive * spectrum.vectors.rows() -
            spectrum.positive * (spectrum.positive - 1) / 2;
  }
  return rows;
}

// For the positive eigenvector q at place a, a panel's column j is Qᵀ·Gⱼ·q, down to row a.
void ConePenalty::for_each_root_panel(const std::vector<Index>& parameters,
                                      const std::function<void(MatrixView)>& visit) const {
  const Index count = parameters.size();
  for (const auto& [b, positive, vectors, differences] : spectra_) {
    const int n = vectors.rows(), first = map_.first_entry(b);
    Matrix images(n, count);
    for (Index k = 0; k < positive; ++k) {
      const Index a = n - positive + k;
      images.setZero();
      for (Index j = 0; j < count; ++j) {
        for (SparseMatrix::InnerIterator entry(map_.basis(), parameters[j]); entry; ++entry) {
          const int local = entry.index() - first;
          if (local >= 0 && local < n * n)
            images(local % n, j) += entry.value() * vectors(local / n, a);
        }
      }
      Vector scales = (2 * weight * differences.col(k).head(a + 1)).cwiseSqrt();
      scales[a] = std::sqrt(weight);
      const Matrix scaled = scales.asDiagonal() * vectors.leftCols(a + 1).transpose();
      visit(lapack::product(Op::kPlain, Op::kPlain, scaled, images));
    }
  }
}

}  // namespace iqp

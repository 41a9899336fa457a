#include "iqp/linalg/lapack.hpp"

#include <algorithm>
#include <limits>
#include <type_traits>
#include <vector>

namespace iqp::lapack {
namespace {

// A Fortran routine: every argument goes by address.
template <typename... Args>
class Routine {
 public:
  void bind(const std::string& name, const Resolver& resolve) {
    std::string list;
    ((list += std::string(list.empty() ? "" : ", ") + type_name<Args>() + " *"), ...);
    function_ = reinterpret_cast<decltype(function_)>(resolve(name, "void (" + list + ")"));
  }

  template <typename... Values>
  void operator()(Values... values) const {
    function_(address<Args>(values)...);
  }

 private:
  template <typename T>
  static const char* type_name() {
    return std::is_same_v<T, char> ? "char" : std::is_same_v<T, int> ? "int" : "double";
  }

  template <typename T, typename Value>
  static T* address(Value& value) {
    if constexpr (std::is_pointer_v<Value>) {
      return const_cast<T*>(value);
    } else {
      return &value;
    }
  }

  void (*function_)(Args*...) = nullptr;
};

using C = char;
using I = int;
using D = double;
Routine<C, I, I, D, D, I, D, I, D, D, I> dgemv;
Routine<C, I, D, D, I, D, I, D, D, I> dsymv;
Routine<C, C, C, I, D, I, D, I> dtrsv;
Routine<C, C, I, I, I, D, D, I, D, I, D, D, I> dgemm;
Routine<C, C, I, I, D, D, I, D, D, I> dsyrk;
Routine<C, C, I, I, D, D, I, D, I, D, D, I> dsyr2k;
Routine<C, C, C, C, I, I, D, D, I, D, I> dtrsm;
Routine<C, I, D, I, I> dpotrf;
Routine<C, I, D, I, I> dpotri;
Routine<C, I, D, I, D, D, D, D, I, I> dsytrd;
Routine<C, I, D, D, D, I, D, I, I, I, I> dstedc;
Routine<C, C, I, D, I, D, D, I, I, I, I> dsyevd;
Routine<I, I, D, I, D, D, I, I> dgeqrf;
Routine<I, I, D, I, I, D, I, I> dgesv;
Routine<I, I, I, D, I, D, D, I, I> dorgqr;

int narrow(Index size) {
  if (size > std::numeric_limits<int>::max()) {
    throw LapackError("a size of " + std::to_string(size) + " overflows LAPACK's 32-bit integers");
  }
  return static_cast<int>(size);
}

template <typename Ref>
int stride(const Ref& a) {
  return narrow(std::max<Index>({a.outerStride(), a.rows(), 1}));
}

char code(Op op) { return static_cast<char>(op); }

int inner_size(Op op, const MatrixView& a) {
  return narrow(op == Op::kPlain ? a.cols() : a.rows());
}

void check(const char* routine, int info) {
  if (info != 0) {
    throw LapackError(std::string("LAPACK's ") + routine +
                      " failed: info = " + std::to_string(info));
  }
}

Vector householder_qr(MatrixRef a) {
  Vector tau(a.cols()), work(64 * a.cols());
  int info = 0;
  dgeqrf(narrow(a.rows()), narrow(a.cols()), a.data(), stride(a), tau.data(), work.data(),
         narrow(work.size()), &info);
  check("dgeqrf", info);
  return tau;
}

}  // namespace

void bind(const Resolver& resolve) {
  dgemv.bind("dgemv", resolve);
  dsymv.bind("dsymv", resolve);
  dtrsv.bind("dtrsv", resolve);
  dgemm.bind("dgemm", resolve);
  dsyrk.bind("dsyrk", resolve);
  dsyr2k.bind("dsyr2k", resolve);
  dtrsm.bind("dtrsm", resolve);
  dpotrf.bind("dpotrf", resolve);
  dpotri.bind("dpotri", resolve);
  dsytrd.bind("dsytrd", resolve);
  dstedc.bind("dstedc", resolve);
  dsyevd.bind("dsyevd", resolve);
  dgesv.bind("dgesv", resolve);
  dgeqrf.bind("dgeqrf", resolve);
  dorgqr.bind("dorgqr", resolve);
}

void gemv(Op op, double alpha, MatrixView a, VectorView x, double beta, VectorRef y) {
  // BLAS returns early on an empty matrix, without applying beta.
  if (beta == 0) y.setZero();
  if (a.size() == 0) {
    y *= beta;
    return;
  }
  dgemv(code(op), narrow(a.rows()), narrow(a.cols()), alpha, a.data(), stride(a), x.data(), 1,
        beta == 0 ? 1.0 : beta, y.data(), 1);
}

void symv(MatrixView a, VectorView x, VectorRef y) {
  y.setZero();
  dsymv('L', narrow(a.rows()), 1.0, a.data(), stride(a), x.data(), 1, 1.0, y.data(), 1);
}

void gemm(Op op_a, Op op_b, double alpha, MatrixView a, MatrixView b, double beta, MatrixRef c) {
  if (c.size() == 0) return;
  if (c.cols() <= 2 && op_b == Op::kPlain && a.size() > 10000) {  // dgemm would copy all of a
    for (Index j = 0; j < c.cols(); ++j) gemv(op_a, alpha, a, b.col(j), beta, c.col(j));
    return;
  }
  dgemm(code(op_a), code(op_b), narrow(c.rows()), narrow(c.cols()), inner_size(op_a, a), alpha,
        a.data(), stride(a), b.data(), stride(b), beta, c.data(), stride(c));
}

void syrk(Op op, MatrixView a, double beta, MatrixRef c, double alpha) {
  if (c.size() == 0) return;
  dsyrk('L', code(op), narrow(c.rows()), inner_size(op, a), alpha, a.data(), stride(a), beta,
        c.data(), stride(c));
}

void syr2k(MatrixView a, MatrixView b, MatrixRef c) {
  if (a.size() == 0) return;
  dsyr2k('L', 'N', narrow(c.rows()), narrow(a.cols()), 1.0, a.data(), stride(a), b.data(),
         stride(b), 1.0, c.data(), stride(c));
}

void trsm_right(Op op, MatrixView lower, MatrixRef b) {
  if (b.size() == 0) return;
  dtrsm('R', 'L', code(op), 'N', narrow(b.rows()), narrow(b.cols()), 1.0, lower.data(),
        stride(lower), b.data(), stride(b));
}

bool cholesky(MatrixRef a) {
  if (a.size() == 0) return true;
  int info = 0;
  dpotrf('L', narrow(a.rows()), a.data(), stride(a), &info);
  check("dpotrf", std::min(info, 0));
  return info == 0 && a.diagonal().allFinite();
}

void trsv(Op op, MatrixView lower, VectorRef x) {
  if (x.size() == 0) return;
  dtrsv('L', code(op), 'N', narrow(x.size()), lower.data(), stride(lower), x.data(), 1);
}

void cholesky_solve(MatrixView factor, VectorRef x) {
  trsv(Op::kPlain, factor, x);
  trsv(Op::kTransposed, factor, x);
}

void sytrd(MatrixRef a, VectorRef diagonal, VectorRef subdiagonal, VectorRef tau) {
  constexpr Index kLargestBlock = 64;
  Vector work(a.rows() * kLargestBlock);
  int info = 0;
  dsytrd('L', narrow(a.rows()), a.data(), stride(a), diagonal.data(), subdiagonal.data(),
         tau.data(), work.data(), narrow(work.size()), &info);
  check("dsytrd", info);
}

void stedc(VectorRef diagonal, VectorRef subdiagonal, MatrixRef vectors) {
  const Index n = diagonal.size();
  if (n == 0) return;
  const int work_size = narrow(1 + 4 * n + n * n);
  Matrix work = large_matrix(work_size, 1);
  std::vector<int> integer_work(3 + 5 * n);
  int info = 0;
  dstedc('I', narrow(n), diagonal.data(), subdiagonal.data(), vectors.data(), stride(vectors),
         work.data(), work_size, integer_work.data(), narrow(3 + 5 * n), &info);
  check("dstedc", info);
}

void cholesky_inverse(MatrixRef factor) {
  int info = 0;
  dpotri('L', narrow(factor.rows()), factor.data(), stride(factor), &info);
  check("dpotri", info);
}

Matrix congruent(Op op, MatrixView outer, MatrixView middle) {
  const Op other = op == Op::kPlain ? Op::kTransposed : Op::kPlain;
  return product(Op::kPlain, other, product(op, Op::kPlain, outer, middle), outer);
}

Matrix squared(MatrixView half) {
  Matrix lower(half.rows(), half.rows());
  syrk(Op::kPlain, half, 0, lower);
  return lower.selfadjointView<Eigen::Lower>();
}

static Vector run_syevd(char job, MatrixRef a) {
  const Index n = a.rows();
  Vector values(n);
  if (n == 0) return values;
  Matrix work = large_matrix(1 + 70 * n + 2 * n * n, 1);
  std::vector<int> integer_work(3 + 5 * n);
  int info = 0;
  dsyevd(job, 'L', narrow(n), a.data(), stride(a), values.data(), work.data(), narrow(work.size()),
         integer_work.data(), narrow(3 + 5 * n), &info);
  check("dsyevd", info);
  return values;
}

Vector syevd(MatrixRef a) { return run_syevd('V', a); }

Vector eigenvalues(MatrixRef a) { return run_syevd('N', a); }

bool lu_solve(MatrixRef a, MatrixRef b) {
  std::vector<int> pivots(a.rows());
  int info = 0;
  dgesv(narrow(a.rows()), narrow(b.cols()), a.data(), stride(a), pivots.data(), b.data(), stride(b),
        &info);
  check("dgesv", std::min(info, 0));
  return info == 0;
}

Matrix gram_factor(MatrixRef a) {
  if (a.size() > 0) householder_qr(a);
  return a.topRows(a.cols()).transpose();
}

void orthonormalize(MatrixRef a) {
  if (a.size() == 0) return;
  const int rows = narrow(a.rows()), cols = narrow(a.cols());
  Vector tau = householder_qr(a), work(64 * cols);
  int info = 0;
  dorgqr(rows, cols, cols, a.data(), stride(a), tau.data(), work.data(), narrow(work.size()),
         &info);
  check("dorgqr", info);
}

Matrix product(Op op_a, Op op_b, MatrixView a, MatrixView b) {
  Matrix c = large_matrix(op_a == Op::kPlain ? a.rows() : a.cols(),
                          op_b == Op::kPlain ? b.cols() : b.rows());
  gemm(op_a, op_b, 1, a, b, 0, c);
  return c;
}

Vector product(Op op, MatrixView a, VectorView x) {
  Vector y(op == Op::kPlain ? a.rows() : a.cols());
  gemv(op, 1, a, x, 0, y);
  return y;
}

}  // namespace iqp::lapack

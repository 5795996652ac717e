// BLAS and LAPACK routines that the host lends at run time, so that none is linked.
#pragma once

#include <complex>

namespace resolens {

/// Fortran-convention entry points with 32-bit integers. Each is null until the host sets it.
struct Blas {
  template <class T>
  using Gemm = void (*)(const char* trans_a, const char* trans_b, const int* m, const int* n,
                        const int* k, const T* alpha, const T* a, const int* lda, const T* b,
                        const int* ldb, const T* beta, T* c, const int* ldc);
  template <class T>
  using Herk = void (*)(const char* uplo, const char* trans, const int* n, const int* k,
                        const double* alpha, const T* a, const int* lda, const double* beta, T* c,
                        const int* ldc);
  template <class T>
  using Triangular = void (*)(const char* side, const char* uplo, const char* trans,
                              const char* diag, const int* m, const int* n, const T* alpha,
                              const T* a, const int* lda, T* b, const int* ldb);

  Gemm<float> sgemm = nullptr;
  Gemm<double> dgemm = nullptr;
  Gemm<std::complex<float>> cgemm = nullptr;
  Gemm<std::complex<double>> zgemm = nullptr;
  Herk<double> dsyrk = nullptr;
  Herk<std::complex<double>> zherk = nullptr;
  Triangular<double> dtrsm = nullptr, dtrmm = nullptr;
  Triangular<std::complex<double>> ztrsm = nullptr, ztrmm = nullptr;
};

/// The table of this process. Fill it before the first computation.
inline Blas& blas() {
  static Blas table;
  return table;
}

}  // namespace resolens

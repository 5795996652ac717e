/* The resolution of a Wenner line: sensitivities from resolens, products from the host. */
#include <math.h>
#include <resolens/resolens.h>
#include <stdio.h>
#include <stdlib.h>

enum {
  ELECTRODES = 16,
  DATA = 35, /* spacings 1 to 5 */
  NX = 17,
  NZ = 5,
  CELLS = NX * NZ,
  NODES = (NX + 1) * (NZ + 1),
  FACES = (NX - 1) * NZ + NX * (NZ - 1)
};

/* A matrix stored by columns, as resolens_sensitivities writes it. */
typedef struct {
  int64_t rows, cols;
  const double* entries;
} Matrix;

static int forward(void* user, int64_t count, const double* in, double* out) {
  const Matrix* a = user;
  for (int64_t k = 0; k < count; ++k, in += a->cols, out += a->rows)
    for (int64_t j = 0; j < a->cols; ++j)
      for (int64_t i = 0; i < a->rows; ++i) out[i] += a->entries[i + j * a->rows] * in[j];
  return 0;
}

static int adjoint(void* user, int64_t count, const double* in, double* out) {
  const Matrix* a = user;
  for (int64_t k = 0; k < count; ++k, in += a->rows, out += a->cols)
    for (int64_t j = 0; j < a->cols; ++j)
      for (int64_t i = 0; i < a->rows; ++i) out[j] += a->entries[i + j * a->rows] * in[i];
  return 0;
}

static void require(int holds, const char* message) {
  if (holds) return;
  fprintf(stderr, "%s\n", message);
  exit(EXIT_FAILURE);
}

static void check(int status) { require(status == RESOLENS_OK, resolens_last_error()); }

int main(void) {
  static double electrodes[ELECTRODES][3], nodes[NODES][2], errors[DATA];
  static double sensitivities[CELLS * DATA], differences[CELLS * FACES], columns[CELLS * CELLS];
  static int64_t abmn[DATA][4], cells[CELLS][4], wanted[CELLS];

  for (int e = 0; e < ELECTRODES; ++e) electrodes[e][0] = e;
  for (int a = 1, i = 0; a <= 5; ++a) {
    for (int e = 0; e + 3 * a < ELECTRODES; ++e, ++i) {
      abmn[i][0] = e, abmn[i][1] = e + 3 * a, abmn[i][2] = e + a, abmn[i][3] = e + 2 * a;
      errors[i] = 0.02;
    }
  }

  /* Unit squares below the line, and a very wide cell at each end of each layer. */
  for (int n = 0; n < NODES; ++n) {
    const int ix = n % (NX + 1);
    nodes[n][0] = ix == 0 ? -1000 : ix == NX ? 1015 : ix - 1;
    nodes[n][1] = -(n / (NX + 1));
  }
  for (int j = 0, face = 0; j < CELLS; ++j) {
    const int n = j + j / NX;
    cells[j][0] = n, cells[j][1] = n + 1, cells[j][2] = n + NX + 2, cells[j][3] = n + NX + 1;
    if (j % NX > 0) differences[face + j * FACES] = 1, differences[face++ + (j - 1) * FACES] = -1;
    if (j >= NX) differences[face + j * FACES] = 1, differences[face++ + (j - NX) * FACES] = -1;
    wanted[j] = j;
  }

  check(resolens_sensitivities(ELECTRODES, electrodes[0], DATA, abmn[0], 0.0, 2, NODES, nodes[0],
                               CELLS, 4, cells[0], 1e-8, 0, sensitivities));

  Matrix s = {DATA, CELLS, sensitivities}, c = {FACES, CELLS, differences};
  const resolens_operator jacobian = {DATA, CELLS, forward, adjoint, &s};
  const resolens_operator constraints = {FACES, CELLS, forward, adjoint, &c};
  check(resolens_columns(RESOLENS_RESOLUTION, &jacobian, errors, &constraints, NULL, 20.0, CELLS,
                         wanted, 1e-8, 0, 0, 0, columns, NULL));

  /* Two checks: the first reading's closed form for the top metre, and R 1 = 1. */
  double share = 0, trace = 0;
  for (int j = 0; j < NX; ++j) share += sensitivities[j * DATA];
  require(fabs(share - (1 - 2 / sqrt(5) + 1 / sqrt(2))) < 1e-6, "wrong share of the top layer");
  for (int i = 0; i < CELLS; ++i) {
    double sum = 0;
    for (int j = 0; j < CELLS; ++j) sum += columns[i + j * CELLS];
    require(fabs(sum - 1) < 1e-6, "a row of R does not sum to 1");
    trace += columns[i + i * CELLS];
  }
  printf("share of the top layer %8.4f\ninformation content    %8.4f\n", share, trace);
  return EXIT_SUCCESS;
}

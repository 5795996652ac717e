! The resolution of a Wenner line: sensitivities from resolens, products from the host.
module products
  use, intrinsic :: iso_c_binding
  implicit none

  type :: matrix
    real(c_double), allocatable :: entries(:, :)
  end type

contains

  integer(c_int) function forward(user, count, in, out) bind(c)
    type(c_ptr), value :: user, in, out
    integer(c_int64_t), value :: count
    type(matrix), pointer :: a
    real(c_double), pointer :: x(:, :), y(:, :)

    call c_f_pointer(user, a)
    call c_f_pointer(in, x, [size(a%entries, 2), int(count)])
    call c_f_pointer(out, y, [size(a%entries, 1), int(count)])
    y = matmul(a%entries, x)
    forward = 0
  end function

  integer(c_int) function adjoint(user, count, in, out) bind(c)
    type(c_ptr), value :: user, in, out
    integer(c_int64_t), value :: count
    type(matrix), pointer :: a
    real(c_double), pointer :: x(:, :), y(:, :)

    call c_f_pointer(user, a)
    call c_f_pointer(in, y, [size(a%entries, 1), int(count)])
    call c_f_pointer(out, x, [size(a%entries, 2), int(count)])
    x = matmul(transpose(a%entries), y)
    adjoint = 0
  end function

end module

program appraise
  use products
  use resolens
  implicit none

  integer, parameter :: long = c_int64_t
  integer(long), parameter :: n_electrodes = 16, n_data = 35, nx = 17, nz = 5
  integer(long), parameter :: n_cells = nx*nz, n_nodes = (nx + 1)*(nz + 1)
  integer(long), parameter :: n_faces = (nx - 1)*nz + nx*(nz - 1)
  real(c_double) :: electrodes(3, n_electrodes), nodes(2, 0:n_nodes - 1), errors(n_data)
  real(c_double) :: columns(n_cells, n_cells), share
  integer(long) :: abmn(4, n_data), cells(4, n_cells), a, e, i, j, n, face
  type(matrix), target :: s, c
  type(resolens_operator) :: jacobian, constraints
  integer(c_int) :: status

  electrodes = 0
  electrodes(1, :) = [(e, e=0, n_electrodes - 1)]
  errors = 0.02d0
  i = 0
  do a = 1, 5
    do e = 0, n_electrodes - 1 - 3*a
      i = i + 1
      abmn(:, i) = e + a*[0, 3, 1, 2]
    end do
  end do

  ! Unit squares below the line, and a very wide cell at each end of each layer.
  do n = 0, n_nodes - 1
    nodes(:, n) = [mod(n, nx + 1) - 1, -(n/(nx + 1))]
  end do
  nodes(1, 0::nx + 1) = -1000
  nodes(1, nx::nx + 1) = 1015
  allocate (s%entries(n_data, n_cells), c%entries(n_faces, n_cells), source=0d0)
  face = 0
  do j = 1, n_cells
    n = j - 1 + (j - 1)/nx
    cells(:, j) = [n, n + 1, n + nx + 2, n + nx + 1]
    if (mod(j - 1, nx) > 0) call tie(j, j - 1)
    if (j > nx) call tie(j, j - nx)
  end do

  status = resolens_sensitivities(n_electrodes, electrodes, n_data, abmn, 0d0, 2, n_nodes, nodes, &
                                  n_cells, 4, cells, 1d-8, 0, s%entries)
  if (status /= resolens_ok) error stop resolens_error_text()

  jacobian = resolens_operator(n_data, n_cells, c_funloc(forward), c_funloc(adjoint), c_loc(s))
  constraints = resolens_operator(n_faces, n_cells, c_funloc(forward), c_funloc(adjoint), c_loc(c))
  status = resolens_columns(resolens_resolution, jacobian, errors, constraints, lam=20d0, &
                            n_columns=n_cells, cells=[(j, j=0, n_cells - 1)], tol=1d-8, &
                            max_iterations=0_long, seed=0_long, threads=0, columns=columns)
  if (status /= resolens_ok) error stop resolens_error_text()

  ! Two checks: the first reading's closed form for the top metre, and R 1 = 1.
  share = sum(s%entries(1, :nx))
  if (abs(share - (1 - 2/sqrt(5d0) + 1/sqrt(2d0))) > 1d-6) error stop "wrong share of the top layer"
  if (any(abs(sum(columns, 2) - 1) > 1d-6)) error stop "a row of R does not sum to 1"
  print "(a, f9.4)", "share of the top layer", share
  print "(a, f9.4)", "information content   ", sum([(columns(j, j), j=1, n_cells)])

contains

  subroutine tie(cell, neighbour)
    integer(long), intent(in) :: cell, neighbour

    face = face + 1
    c%entries(face, [cell, neighbour]) = [1, -1]
  end subroutine

end program

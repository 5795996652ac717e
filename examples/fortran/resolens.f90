! Fortran 2018 declarations of resolens.h, which describes the arguments. Copy this file into a host.
! Electrode, node and cell numbers count from 0.
module resolens
  use, intrinsic :: iso_c_binding
  implicit none

  enum, bind(c)
    enumerator :: resolens_ok = 0, resolens_not_converged, resolens_invalid_argument
    enumerator :: resolens_singular, resolens_callback_failed, resolens_out_of_memory
    enumerator :: resolens_unexpected
  end enum

  enum, bind(c)
    enumerator :: resolens_resolution = 0, resolens_posterior_covariance
  end enum

  type, bind(c) :: resolens_operator
    integer(c_int64_t) :: rows, cols
    type(c_funptr) :: forward, adjoint
    type(c_ptr) :: user
  end type

  interface
    integer(c_int) function resolens_sensitivities(n_electrodes, electrodes, n_data, abmn, &
        surface, dim, n_nodes, nodes, n_cells, corners, cells, tol, threads, jacobian) bind(c)
      import
      integer(c_int64_t), value :: n_electrodes, n_data, n_nodes, n_cells
      integer(c_int), value :: dim, corners, threads
      real(c_double), value :: surface, tol
      real(c_double), intent(in) :: electrodes(3, *), nodes(dim, *)
      integer(c_int64_t), intent(in) :: abmn(4, *), cells(corners, *)
      real(c_double), intent(out) :: jacobian(n_data, *)
    end function

    integer(c_int) function resolens_columns(kind, jacobian, errors, constraints, preconditioner, &
        lam, n_columns, cells, tol, max_iterations, seed, threads, columns, reached) bind(c)
      import
      integer(c_int), value :: kind, threads
      type(resolens_operator), intent(in) :: jacobian
      real(c_double), intent(in), optional :: errors(*)
      type(resolens_operator), intent(in), optional :: constraints, preconditioner
      real(c_double), value :: lam, tol
      integer(c_int64_t), value :: n_columns, max_iterations, seed
      integer(c_int64_t), intent(in) :: cells(*)
      real(c_double), intent(out) :: columns(*)
      real(c_double), intent(out), optional :: reached(*)
    end function
  end interface

contains

  ! Why this thread's last call failed.
  function resolens_error_text() result(text)
    character(:), allocatable :: text
    character(kind=c_char), pointer :: letters(:)
    interface
      type(c_ptr) function last_error() bind(c, name="resolens_last_error")
        import
      end function
      integer(c_size_t) function strlen(string) bind(c)
        import
        type(c_ptr), value :: string
      end function
    end interface

    call c_f_pointer(last_error(), letters, [strlen(last_error())])
    allocate (character(size(letters)) :: text)
    if (size(letters) > 0) text = transfer(letters, text)
  end function

end module

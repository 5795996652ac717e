// Run-time choice between the instruction sets that the kernels are compiled for.
#pragma once

#include <string>
#include <vector>

namespace resolens {

enum class Isa { portable, avx2, avx512 };

/// Names of the kernel sets that this processor can run, fastest first.
std::vector<std::string> available_kernels();

/// The set in use: the one selected, else the one RESOLENS_KERNEL names, else the fastest.
Isa active_isa();
std::string active_kernel();

/// Forces a set for the whole process; "auto" returns to the default.
/// Throws std::invalid_argument for a name that is unknown or cannot run here.
void select_kernel(const std::string& name);

}  // namespace resolens

// Declares, inside namespace resolens, what a file in kernels/ defines for each instruction set.
#define RESOLENS_DECLARE_KERNEL(...) \
  namespace portable {               \
  __VA_ARGS__;                       \
  }                                  \
  namespace avx2 {                   \
  __VA_ARGS__;                       \
  }                                  \
  namespace avx512 {                 \
  __VA_ARGS__;                       \
  }

// The variant of `name` for the instruction set `isa`. Read active_isa() once for each job.
#if defined(__x86_64__)
#define RESOLENS_KERNEL_FOR(isa, name)                         \
  ((isa) == ::resolens::Isa::avx512 ? ::resolens::avx512::name \
   : (isa) == ::resolens::Isa::avx2 ? ::resolens::avx2::name   \
                                    : ::resolens::portable::name)
#else
#define RESOLENS_KERNEL_FOR(isa, name) (static_cast<void>(isa), ::resolens::portable::name)
#endif

// The core links no LAPACK, so the tests hand it the system's, as Python hands it SciPy's.
#define DOCTEST_CONFIG_IMPLEMENT
#include <dlfcn.h>
#include <doctest/doctest.h>

#include "iqp/linalg/lapack.hpp"

int main(int argc, char** argv) {
  void* library = dlopen(IQP_LAPACK, RTLD_NOW);
  if (library == nullptr) throw std::runtime_error(dlerror());
  iqp::lapack::bind([&](const std::string& name, const std::string&) {
    void* routine = dlsym(library, (name + "_").c_str());
    if (routine == nullptr) routine = dlsym(library, ("scipy_" + name + "_").c_str());
    if (routine == nullptr) throw std::runtime_error(IQP_LAPACK " lacks " + name);
    return routine;
  });
  return doctest::Context(argc, argv).run();
}

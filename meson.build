project(
  'jdsvds',
  meson_version: '>=1.3',
  default_options: ['cpp_std=c++20', 'warning_level=2', 'b_ndebug=if-release'],
)

py = import('python').find_installation(pure: false)

list_caches = '''
from pathlib import Path
for path in Path("jdsvds").rglob("__pycache__"):
    print(path.relative_to("jdsvds"))
'''
caches = run_command(py, '-c', list_caches, check: true).stdout().split()
install_subdir(
  'jdsvds',
  install_dir: py.get_install_dir(),
  exclude_directories: ['_core', caches],
)
py.install_sources(
  'jdsvds/_core/__init__.py',
  'jdsvds/_core/baseline.pyi',
  subdir: 'jdsvds/_core',
)

needs = 'The compiled core needs the headers of Python, and GCC or Clang with C++20.'
trial = '''
#include <Python.h>
#include <bit>
#include <span>
#include <thread>
using Pack = double __attribute__((vector_size(16)));
int main() { std::thread([] { return std::bit_cast<Pack>(Pack{1, 2})[0]; }).join(); }
'''
core = get_option('core')
can_build = core.allowed() and add_languages('cpp', native: false, required: core)
if can_build
  headers = py.dependency(required: core)
  threads = dependency('threads')
  can_build = headers.found() and meson.get_compiler('cpp').links(
    trial,
    dependencies: [headers, threads],
    name: 'C++20 with vector types',
  )
endif

if can_build
  # An editable install rebuilds on import, when pip has deleted its build environment.
  copy_headers = '''
import pybind11, shutil, sys
shutil.copytree(pybind11.get_include(), sys.argv[1], dirs_exist_ok=True)
'''
  run_command(py, '-c', copy_headers, meson.current_build_dir() / 'include', check: true)
  pybind11 = declare_dependency(compile_args: ['-isystem', 'include'])
  subdir('jdsvds/_core')
elif core.enabled()
  error(needs)
else
  warning('Building jdsvds without its core, so it will run on NumPy and SciPy.', needs)
endif

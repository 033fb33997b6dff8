kernels = files(
  'chebyshev.cpp',
  'dense.cpp',
  'hermitian.cpp',
  'lanczos.cpp',
  'ldl.cpp',
  'minres.cpp',
  'panel.cpp',
  'products.cpp',
  'resolvent.cpp',
  'sliced.cpp',
  'slices.cpp',
  'sparse.cpp',
  'sturm.cpp',
  'substitution.cpp',
  'vectors.cpp',
)

# What gains nothing from wider registers is compiled once, for every processor.
common = static_library(
  'common',
  'module.cpp',
  'module_factors.cpp',
  'team.cpp',
  dependencies: [py.dependency(), pybind11, threads],
  gnu_symbol_visibility: 'inlineshidden',
  override_options: ['optimization=1'],
)
analysis = static_library(
  'analysis',
  'dissection.cpp',
  'elimination_tree.cpp',
  'gram_matrix.cpp',
  'graph.cpp',
  'minimum_degree.cpp',
  'schedule.cpp',
  'separator.cpp',
  'supernodes.cpp',
  gnu_symbol_visibility: 'inlineshidden',
  override_options: ['optimization=2'],
)

instruction_sets = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  instruction_sets += {'avx2': ['-mavx2', '-mfma', '-ffp-contract=fast']}
endif

foreach name, flags : instruction_sets
  py.extension_module(
    name,
    kernels,
    cpp_args: flags,
    dependencies: threads,
    link_whole: [common, analysis],
    install: true,
    subdir: 'jdsvds/_core',
  )
endforeach

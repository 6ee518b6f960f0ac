multiarch = run_command('gcc', '-print-multiarch', check: true).stdout().strip()
bpf_compiler = [find_program('clang'), '-target', 'bpf', '-mcpu=v3', '-O2', '-g', '-Wall', '-Wextra', '-Werror',
  '-I', meson.project_source_root(), '-isystem', '/usr/include' / multiarch]

bpf = declare_dependency(dependencies: [common, libbpf],
  link_with: static_library('bpf_program', 'program.cpp', dependencies: [common, libbpf], kwargs: from_root))

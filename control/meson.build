control_sources = files(
  'address_memory.cpp',
  'commands.cpp',
  'configuration.cpp',
  'control_server.cpp',
  'daemon.cpp',
  'dataplane_process.cpp',
  'host_check.cpp',
  'link.cpp',
  'own_addresses.cpp',
  'purges.cpp',
  'resolver.cpp',
  'section.cpp',
  'steering.cpp',
  'steering_maps.cpp',
  'supervisor.cpp',
  'units.cpp',
)
control_needs = [bpf, policy, json, dependency('libcares'), dependency('libmnl'), dependency('re2'),
  dependency('spdlog'),
  dependency('tomlplusplus')]
control = declare_dependency(dependencies: control_needs,
  link_with: static_library('control', control_sources, dependencies: control_needs, kwargs: from_root))

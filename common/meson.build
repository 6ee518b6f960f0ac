common_sources = files(
  'access.cpp',
  'address.cpp',
  'byte_queue.cpp',
  'control_socket.cpp',
  'mapping.cpp',
  'services.cpp',
  'text.cpp',
  'units.cpp',
)
common = declare_dependency(include_directories: root, dependencies: [boost, fmt],
  link_with: static_library('common', common_sources, include_directories: root, dependencies: [boost, fmt], kwargs: hot))

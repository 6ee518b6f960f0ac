policy_sources = files(
  'policy/filter.cpp',
  'policy/heap_policy.cpp',
  'policy/hybrid.cpp',
  'policy/policy.cpp',
)
policy = declare_dependency(dependencies: common,
  link_with: static_library('policy', policy_sources, dependencies: common, kwargs: from_root))

storage_sources = files(
  'shard.cpp',
)
storage = declare_dependency(dependencies: [policy, xxhash],
  link_with: static_library('storage', storage_sources, dependencies: [policy, xxhash], kwargs: from_root))

// The dataplane's heap is jemalloc's. When small objects make way for large ones, the holes that they leave are too
// small to use. glibc keeps those pages, and so grows to twice the budget. jemalloc gives them back.
#include <jemalloc/jemalloc.h>

// Freed pages go back after about 100 ms, in the course of later allocations. No hugepages, or the kernel would fill
// the holes in again.
const char* malloc_conf = "dirty_decay_ms:100,thp:never";

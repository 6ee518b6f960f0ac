#include "dataplane/disks.h"

#include <fcntl.h>

#include "common/text.h"

namespace weir {
namespace {

/// A retired disk misses invalidations, and may not even take the note that says so. This file beside the control
/// socket then has it emptied at the next start.
std::string retirement_marker(const Settings& settings, const DiskSettings& disk) {
  return fmt::format("{}.retired-{:016x}", view(settings.control_socket), storage::lasting_hash(view(disk.path)));
}

void note_retirement(SharedState& shared, size_t disk, int error) {
  const std::string marker = retirement_marker(shared.settings, shared.settings.disks[disk]);
  const Descriptor created(::open(marker.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600));
  shared.disk_errors[disk] = error;
}

void tell(SharedState& shared, const std::string& text) {
  Notice notice;
  assign(notice.text, text);
  shared.channels().front().reports.push(notice);
}

}  // namespace

Result<Disks> Disks::open(SharedState& shared) {
  const Settings& settings = shared.settings;
  Disks disks;
  std::vector<storage::StoreHeader> headers;
  std::vector<size_t> configured;
  uint64_t segments = 0;
  // Each worker has a segment open, and some must be free for cleaning.
  const uint32_t needed = 4 * (settings.workers() + 1);
  for (size_t index = 0; index < settings.disks.size(); ++index) {
    const DiskSettings& disk = settings.disks[index];
    const std::string marker = retirement_marker(settings, disk);
    auto file = storage::StoreFile::open(disk.path.c_str(), disk.size, access(marker.c_str(), F_OK) == 0, needed);
    if (!file) {
      if (!settings.is_restart) return failure("{}: {}", view(disk.place), file.error());
      tell(shared, file.error());
      note_retirement(shared, index, ENODEV);
      continue;
    }
    unlink(marker.c_str());
    if (file->was_emptied())
      tell(shared, fmt::format("{} starts empty: it may have missed invalidations", view(disk.path)));
    segments += file->header().superblock.segment_count;
    headers.push_back(file->header());
    configured.push_back(index);
    disks.files.push_back(std::move(*file));
  }
  if (headers.empty()) return disks;

  if (segments < needed && !settings.is_restart) {
    return failure("{}: {} workers need disks of at least {} in all.", view(settings.disks.front().place),
                   settings.workers(), size_text((needed + uint64_t{1}) * headers.front().superblock.segment_size));
  }
  disks.volume = std::make_unique<storage::Volume>(
      std::move(headers), settings.workers(),
      [&shared, configured](unsigned disk, int error) { note_retirement(shared, configured[disk], error); });
  return disks;
}

std::vector<int> Disks::descriptors() const {
  std::vector<int> result;
  std::ranges::transform(files, std::back_inserter(result), &storage::StoreFile::descriptor);
  return result;
}

}  // namespace weir

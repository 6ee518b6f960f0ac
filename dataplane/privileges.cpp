#include "dataplane/privileges.h"

#include <grp.h>
#include <linux/capability.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <csignal>

namespace weir {

Result<> drop_privileges(const Account& account) {
  const pid_t parent = getppid();
  if (geteuid() == 0) {
    // A container may have no other user, or deny the change. Root without capabilities is then the best there is.
    const bool changed = setgroups(0, nullptr) == 0 && setresgid(account.group, account.group, account.group) == 0 &&
                         setresuid(account.user, account.user, account.user) == 0;
    if (!changed && errno != EPERM && errno != EINVAL)
      return failure("cannot become user {}: {}", account.user, error_text());
  }
  __user_cap_header_struct header{.version = _LINUX_CAPABILITY_VERSION_3};
  std::array<__user_cap_data_struct, 2> none{};
  if (syscall(SYS_capset, &header, none.data()) != 0 || prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0) {
    return failure("cannot give up privileges: {}", error_text());
  }
  prctl(PR_SET_PDEATHSIG, SIGKILL);  // A change of user clears it.
  return getppid() == parent ? Result<>() : failure("weird has gone");
}

}  // namespace weir

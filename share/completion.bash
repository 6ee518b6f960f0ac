# shellcheck shell=bash
# Each program knows its own commands and options. Where it offers nothing, bash offers files.
_weir() { mapfile -t COMPREPLY < <("$1" --complete "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null); }
complete -o default -F _weir weirctl weird weir-sim weir-load

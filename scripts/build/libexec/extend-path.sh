# shellcheck shell=sh
# A login bash without a prompt reads this as its BASH_ENV, after /etc/profile may have set PATH afresh.
PATH=$PATH:${BASH_ENV%/*}
unset BASH_ENV

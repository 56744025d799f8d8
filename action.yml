name: qcjepsen
description: Run a suite or a hunt against your distributed system, and upload the reports

inputs:
  suite:
    description: The suite file to run. Give this or `system`.
    default: ""
  system:
    description: The system file, or built-in system, to hunt in. Give this or `suite`.
    default: ""
  budget:
    description: How long a hunt searches and shrinks.
    default: 5m
  flags:
    description: More flags of `qcjepsen suite` or `qcjepsen hunt`. Quotes group words; nothing is expanded.
    default: ""
  out:
    description: The folder for the reports.
    default: qcjepsen-reports
  artifact:
    description: The name under which the reports are uploaded. Each job of a matrix needs its own.
    default: qcjepsen-reports

outputs:
  exit-code:
    description: The exit code of qcjepsen.
    value: ${{ steps.run.outputs.exit-code }}

runs:
  using: composite
  steps:
    - name: Install qcjepsen
      shell: bash
      env:
        ACTION_REPOSITORY: ${{ github.action_repository }}
        ACTION_REF: ${{ github.action_ref }}
      run: '"$GITHUB_ACTION_PATH/deploy/action/install"'
    # A runner of your own keeps its settings.
    - name: Allow user namespaces, which Ubuntu's AppArmor restricts
      if: ${{ runner.environment == 'github-hosted' }}
      shell: bash
      run: sudo sysctl --ignore -w kernel.apparmor_restrict_unprivileged_userns=0
    - name: Run qcjepsen
      id: run
      shell: bash
      env:
        SUITE: ${{ inputs.suite }}
        SYSTEM: ${{ inputs.system }}
        BUDGET: ${{ inputs.budget }}
        FLAGS: ${{ inputs.flags }}
        OUT: ${{ inputs.out }}
      run: '"$GITHUB_ACTION_PATH/deploy/action/run"'
    # An artifact cannot hold every name that a node may give its files.
    - uses: actions/upload-artifact@v7
      if: ${{ !cancelled() }}
      with:
        name: ${{ inputs.artifact }}
        path: |
          ${{ inputs.out }}
          !${{ inputs.out }}/**/data/**
        overwrite: true

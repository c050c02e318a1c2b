<?xml version="1.0" encoding="UTF-8"?>
<!-- When only one of two programs forgets the other in an outage, Fast DDS may never join their topics again.
     With this lease in place of the usual 20 s, neither forgets for as long as a battery lasts. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="uav_placement" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <leaseDuration>
            <sec>7200</sec>
          </leaseDuration>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>

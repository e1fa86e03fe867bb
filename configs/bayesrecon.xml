<?xml version="1.0" encoding="UTF-8"?>
<!--
  The gadget alone: raw lines in, both series out as floats, the same as `bayesrecon recon` gives.
  Any option of `bayesrecon recon` can be added as a property.
-->
<configuration>
  <version>2</version>
  <readers>
    <reader>
      <dll>gadgetron_core_readers</dll>
      <classname>AcquisitionReader</classname>
    </reader>
    <reader>
      <dll>gadgetron_core_readers</dll>
      <classname>WaveformReader</classname>
    </reader>
  </readers>
  <writers>
    <writer>
      <dll>gadgetron_core_writers</dll>
      <classname>ImageWriter</classname>
    </writer>
  </writers>
  <stream>
    <external>
      <execute name="gadgets.bayesian_recon" target="run" type="python"/>
      <configuration>
        <property name="config" value="default"/>
      </configuration>
    </external>
  </stream>
</configuration>

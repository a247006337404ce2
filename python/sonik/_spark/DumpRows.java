import java.io.DataOutputStream;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.OpenOption;
import java.nio.file.Path;
import java.nio.file.Paths;
import java.nio.file.StandardOpenOption;
import java.util.Arrays;
import org.apache.spark.SparkConf;
import org.apache.spark.TaskContext;
import org.apache.spark.sql.catalyst.expressions.UnsafeRow;
import org.apache.spark.sql.catalyst.expressions.codegen.UnsafeRowWriter;
import org.apache.spark.sql.execution.BufferedRowIterator;
import org.apache.spark.unsafe.Platform;
import org.apache.spark.unsafe.UTF8StringBuilder;
import org.apache.spark.unsafe.types.UTF8String;
import org.apache.spark.util.TaskCompletionListener;
import org.apache.spark.util.Utils;
import scala.collection.Iterator;

// Writes a partition's rows to a file on the executor's disk, and yields its path. The file ends with the task.
//
// dump.py describes the file.
public Object generate(Object[] references) {
    return new DumpRows((String) references[0]);
}

final class DumpRows extends BufferedRowIterator implements TaskCompletionListener {
    private final Block block;
    private Iterator rows;
    private Path path;

    DumpRows(String forms) {
        block = new Block(forms);
    }

    public void init(int partition, Iterator[] inputs) {
        rows = inputs[0];
    }

    protected void processNext() throws IOException {
        if (path != null || !rows.hasNext()) {
            return;
        }
        // Janino cannot load SparkEnv for its settings. The cluster manager names this disk in the environment anyway.
        Path localDisk = Paths.get(Utils.getLocalDir(new SparkConf()));
        path = Files.createTempFile(localDisk, "sonik-", ".rows");
        TaskContext.get().addTaskCompletionListener(this);
        writeRows();

        UnsafeRowWriter result = new UnsafeRowWriter(1);
        result.reset();
        result.write(0, UTF8String.fromString(path.toString()));
        append(result.getRow());
    }

    private void writeRows() throws IOException {
        // If the task has ended meanwhile, this fails and does not make the file again.
        OpenOption[] onlyExisting = {StandardOpenOption.WRITE};
        DataOutputStream file = new DataOutputStream(Files.newOutputStream(path, onlyExisting));
        try {
            while (rows.hasNext()) {
                block.fill(rows);
                block.write(file);
            }
        } finally {
            file.close();
        }
    }

    public void onTaskCompletion(TaskContext task) {
        path.toFile().delete();
    }
}

final class Block {
    private static final int MOST_ROWS = 1 << 15;
    private static final int ENOUGH_TAIL_BYTES = 1 << 22;
    private static final int DECIMAL_BYTES = 16;

    private final boolean[] isText;
    private final boolean[] isDecimal;
    private final int headBytes;
    private final byte[] heads;
    /** Null for a field that has none. */
    private final UTF8StringBuilder[] tails;
    private final byte[] decimal = new byte[DECIMAL_BYTES];
    private int rowCount;

    /** `forms` has a letter for each field. */
    Block(String forms) {
        int fields = forms.length();
        isText = new boolean[fields];
        isDecimal = new boolean[fields];
        for (int field = 0; field < fields; field++) {
            isText[field] = forms.charAt(field) == 't';
            isDecimal[field] = forms.charAt(field) == 'd';
        }
        headBytes = UnsafeRow.calculateBitSetWidthInBytes(fields) + Long.BYTES * fields;
        heads = new byte[MOST_ROWS * headBytes];
        tails = new UTF8StringBuilder[fields];
    }

    /** Drops the rows that it had. */
    void fill(Iterator rows) {
        boolean hasTails = false;
        for (int field = 0; field < tails.length; field++) {
            if (isText[field] || isDecimal[field]) {
                tails[field] = new UTF8StringBuilder();
                hasTails = true;
            }
        }
        long tailBytes = 0;
        for (rowCount = 0; rowCount < MOST_ROWS && tailBytes < ENOUGH_TAIL_BYTES && rows.hasNext(); rowCount++) {
            UnsafeRow row = (UnsafeRow) rows.next();
            addHead(row);
            if (hasTails) {
                addTails(row);
                tailBytes += row.getSizeInBytes() - headBytes;
            }
        }
    }

    void write(DataOutputStream file) throws IOException {
        file.writeInt(rowCount);
        file.write(heads, 0, rowCount * headBytes);
        for (UTF8StringBuilder tail : tails) {
            if (tail != null) {
                tail.build().writeTo(file);
            }
        }
    }

    private void addHead(UnsafeRow row) {
        long place = Platform.BYTE_ARRAY_OFFSET + rowCount * headBytes;
        // For a few words, a loop is faster than a call to copy them.
        for (int offset = 0; offset < headBytes; offset += Long.BYTES) {
            long word = Platform.getLong(row.getBaseObject(), row.getBaseOffset() + offset);
            Platform.putLong(heads, place + offset, word);
        }
    }

    private void addTails(UnsafeRow row) {
        for (int field = 0; field < tails.length; field++) {
            if (isDecimal[field]) {
                widen(row.getBinary(field));
                tails[field].appendBytes(decimal, Platform.BYTE_ARRAY_OFFSET, DECIMAL_BYTES);
            } else if (isText[field] && !row.isNullAt(field)) {
                tails[field].append(row.getUTF8String(field));
            }
        }
    }

    /** Spark has as few bytes as the number needs, the highest first. Arrow has all of them, the lowest first. */
    private void widen(byte[] number) {
        int length = number == null ? 0 : number.length;
        boolean isNegative = length > 0 && number[0] < 0;
        Arrays.fill(decimal, (byte) (isNegative ? -1 : 0));
        for (int index = 0; index < length; index++) {
            decimal[index] = number[length - 1 - index];
        }
    }
}
